// The size and the noise of each quantity of a node, and the overestimates that are not worth any
// work (docs/tree.md, "How tight"). This runs on the host, and only steers.
#pragma once
#include <cmath>
#include <vector>

#include "reading.h"

namespace flowcert {

// Unlike fmax, it passes a NaN on.
inline double greater(double a, double b) { return a > b || a != a ? a : b; }

// One node at a time.
class NodeGauges {
 public:
  explicit NodeGauges(const Reading& reading)
      : reading_(reading), gauges_(kGauges * reading.quantities) {}

  double& operator()(int gauge, int q) { return gauges_[kGauges * q + gauge]; }

  // The kernel gauges no derivative. They get the same relative rounding and noise as the states.
  void read(const double* report) {
    report_ = report;
    defined_ = true;
    double rounding = 0.0, noise = 0.0;
    for (int q = 0; q < reading_.quantities; ++q) {
      const double* own = report + reading_.gauges + kGauges * reading_[q].gauge;
      for (int gauge = 0; gauge < kGauges; ++gauge) (*this)(gauge, q) = own[gauge];
      if (q < reading_.columns && reading_[q].role != kEntry) {
        defined_ =
            defined_ && is_bounded(reading_.lo(report, q)) && is_bounded(reading_.hi(report, q));
      }
      if (reading_[q].role != kState) continue;
      rounding = greater(own[kRounding] / (own[kSize] + 1e-300), rounding);
      noise = greater(own[kNoise] / (own[kSize] + 1e-300), noise);
    }
    for (int first = 0; first < reading_.columns; ++first) {
      if (reading_[first].role != kDerivative) continue;
      const int end = first + reading_.inputs;
      double largest = 0.0;
      for (int q = first; q < end; ++q) largest = greater(magnitude(q), largest);
      for (int q = first; q < end; ++q) {
        // One that vanishes is held to a share of the others of the same quantity.
        const double size = (*this)(kSize, q) = std::fmax(magnitude(q), largest * 0x1p-6);
        (*this)(kRounding, q) = 16 * size * rounding;
        (*this)(kNoise, q) = 16 * size * noise;
      }
      first = end - 1;
    }
  }

  // Where the steps are what limits the states of a Taylor model, they limit its derivatives too.
  void add_noise(const double* models, int model_size) {
    double share = report_[kNoiseShare] / report_[kErrorShare];
    share = share == share ? std::fmin(share, 0x1.fffffffffffffp1023) : 0.0;
    for (int q = 0; q < reading_.columns; ++q) {
      if (reading_[q].role != kDerivative) continue;
      const double remainder = models[reading_[q].upper_model * model_size + 1];
      (*this)(kNoise, q) = std::fmax((*this)(kNoise, q), share * remainder);
    }
  }

  // That of the widest state. Without `widths`, which are by column, the node's own count.
  double relative_width(const double* widths) {
    double widest = 0.0;
    for (int q = 0; q < reading_.columns; ++q) {
      if (reading_[q].role != kState) continue;
      const double width = widths ? widths[q] : reading_.hi(report_, q) - reading_.lo(report_, q);
      widest = greater(width / ((*this)(kSize, q) + 1e-300), widest);
    }
    return std::fmin(widest, 1.0);
  }

  void set_to_rounding(double* floors) {
    constexpr double kMargin = 8.0;  // The kernel's rounding is only an estimate, and of a radius.
    constexpr double kUnderflow = 0x1p-340;  // Each operation on models allows 2^-400 for it.
    for (int q = 0; q < reading_.columns; ++q) {
      const double spacing = std::nextafter(magnitude(q), INFINITY) - magnitude(q);
      floors[q] = kMargin * ((*this)(kRounding, q) + spacing) + kUnderflow;
    }
  }

  // A share of a value's size, for each share that the widest state is wide, and a share of a
  // derivative's size.
  void add_negligible(double* floors, double widest) {
    for (int q = 0; q < reading_.columns; ++q) {
      floors[q] += (*this)(kSize, q) * (0x1p-18 * widest);
      if (reading_[q].role == kDerivative) floors[q] += (*this)(kSize, q) * 0x1p-7;
    }
  }

  // A thin set is not worth a second node for its narrower sides.
  void add_thinness(double* floors, double widest) {
    const double thinness = std::fmin(0x1p-7 / widest, 1.0);
    double derivative = 0.0;
    for (int q = 0; q < reading_.columns; ++q) {
      if (reading_[q].role == kDerivative) derivative = greater((*this)(kSize, q), derivative);
    }
    for (int q = 0; q < reading_.columns; ++q) {
      floors[q] += reading_[q].role == kDerivative ? derivative * (thinness * thinness)
                                                   : (*this)(kSize, q) * (widest * thinness / 8);
    }
  }

 private:
  double magnitude(int q) const {
    return defined_ ? std::fmax(-reading_.lo(report_, q), reading_.hi(report_, q)) : NAN;
  }

  const Reading& reading_;
  std::vector<double> gauges_;
  const double* report_ = nullptr;
  bool defined_ = false;
};

}  // namespace flowcert
