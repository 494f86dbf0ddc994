cmake_minimum_required(VERSION 3.18)
project(flowcert LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "flowcert's kernels need GCC or Clang, for their control of rounding")
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

set(KERNELS ${CMAKE_CURRENT_SOURCE_DIR}/gpu/flowcert_gpu/kernels CACHE PATH "The kernels' source")
# These come after the user's CXXFLAGS, so that a -ffast-math there cannot break the bounds.
set(ROUNDING -fno-fast-math -frounding-math -ffp-contract=off -fno-math-errno)

nanobind_add_module(_native NOMINSIZE ${KERNELS}/module.cpp)
target_compile_options(_native PRIVATE ${ROUNDING})

function(add_cpu_target name)
  add_library(${name} OBJECT ${KERNELS}/cpu_target.cpp)
  target_compile_definitions(${name} PRIVATE FC_NAME=${name} FC_TARGET=${name}_target)
  target_compile_options(${name} PRIVATE -O3 -fno-lto ${ROUNDING} ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_cpu_target(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  target_compile_definitions(_native PRIVATE FC_X86 FC_WITH_AVX128)
  add_cpu_target(avx128 -DFC_AVX128 -mavx2 -mfma)
  add_cpu_target(avx2 -DFC_AVX2 -mavx2 -mfma)
  add_cpu_target(avx512 -DFC_AVX512 -mavx512f -mavx512dq -mfma)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ARM64" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  target_compile_definitions(_native PRIVATE FC_ARM)
  add_cpu_target(neon -DFC_NEON)
endif()

install(TARGETS _native LIBRARY DESTINATION flowcert_gpu)
