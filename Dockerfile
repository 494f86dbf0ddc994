FROM python:3.11-slim-bookworm AS build
# cuda12 also runs on the drivers of CUDA 13. An empty value leaves CuPy out.
ARG EXTRAS=cuda12
# Debian withdraws superseded versions, so a pinned compiler would soon stop the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY . .
# The versions that the tests ran on, apart from NVRTC, which the extra chooses.
RUN grep --invert-match '^nvidia-' requirements-dev.txt > pins.txt \
    && python -m venv /opt/flowcert \
    && /opt/flowcert/bin/pip install --no-cache-dir --constraint pins.txt ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home flowcert \
    && install --directory --owner flowcert --group flowcert --mode 700 /data
COPY --from=build /opt/flowcert /opt/flowcert
# Under --gpus, the container runtime mounts the driver. The compiled kernels stay in the volume.
ENV PATH=/opt/flowcert/bin:$PATH \
    FLOWCERT_DATA=/data \
    CUPY_CACHE_DIR=/data/cupy-cache \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["flowcert"]
CMD ["serve", "--host", "0.0.0.0", "--data", "/data", "--require-tokens"]
