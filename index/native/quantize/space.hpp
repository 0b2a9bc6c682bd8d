// The centred, rescaled and rotated space in which points are hashed, sketched and coded.
//
// A vector's "residual" is what is left of it here. The map keeps angles between residuals, which
// the stopping rule relies on, so whitening is ruled out. A PCA before the rotation would save only
// 3 to 6% of the candidates, and no time.
//
// Estimates in this space are "gaps", which order points as the metric does. With q and x the
// residuals of the query and a point, the gap is |q - x|^2 for l2 and cosine, |q - x|_1 for l1,
// and -2 <q, x> for dot, where q is the query itself at unit length.
#pragma once

#include "simd/distance.hpp"
#include "simd/hadamard.hpp"
#include "simd/memory.hpp"

namespace orthoplex::ISA {

// Longer residuals could overflow a float32 gap. They are only ever compared exactly.
constexpr double LONGEST_RESIDUAL = 1e12;

// One vector after centring and rescaling, before and after the rotation.
struct Residual {
    const float* given;     // the vector itself
    Buffer<float> values;   // dim
    Buffer<float> rotated;  // padded
    float norm;
    bool outlier;  // too long; held as zero
};

// The map from a vector to its residual. See vectors/space.py.
struct Space {
    Metric metric;
    size_t dim, padded;  // of a vector; of its rotation, a power of two
    const double* centre;
    double unit;         // the length of a typical residual, which becomes 1
    const float* signs;  // of the rotation: [ROTATION_ROUNDS][padded]

    // (x - centre) / unit, with x first normalised for cosine.
    void place_point(const float* x, Residual& out) const {
        const double gain = metric == Metric::cosine ? 1 / std::sqrt(inner(x, x, dim)) : 1.0;
        place(x, gain / unit, 1 / unit, out);
    }

    // Centring the points shifts all their products with a query alike, so under dot the query
    // keeps its own direction.
    void place_query(const float* query, Residual& out) const {
        if (metric != Metric::dot) return place_point(query, out);
        const double norm = std::sqrt(inner(query, query, dim));
        place(query, norm > 0 ? 1 / norm : 0, 0, out);
    }

    // The share of the query's squared length that does not lie along the centre.
    double own_share(const float* query, double query_square) const {
        double along = 0, square = 1e-300;
        for (size_t i = 0; i < dim; ++i)
            along += query[i] * centre[i], square += centre[i] * centre[i];
        return 1 - along / square * (along / query_square);
    }

    // The gap of a point at `distance` from the query, rounded up past the error of either.
    float gap_at(double distance, const float* query, double query_square) const {
        double gap;
        if (metric == Metric::cosine) {
            gap = (2 * distance + 1e-14) / (unit * unit);
        } else if (metric == Metric::dot) {
            double shift = 0;
            for (size_t i = 0; i < dim; ++i) shift += query[i] * centre[i];
            const double rounding = 1e-13 * (std::abs(distance) + std::abs(shift));
            gap = 2 * (distance + shift + rounding) / (std::sqrt(query_square) * unit);
        } else {
            gap = distance / unit;
            if (metric == Metric::l2) gap *= gap;
        }
        return std::abs(gap) < 1e30 ? float(gap + 1e-6 * std::abs(gap) + 1e-30) : INF;
    }

   private:
    void place(const float* x, double gain, double centre_gain, Residual& out) const {
        out.given = x;
        float* values = out.values.reserve(dim);
        const double* from = centre;
        for (size_t i = 0, size = dim; i < size; ++i)
            values[i] = x[i] * gain - from[i] * centre_gain;  // an outlier's may be infinite
        out.norm = std::sqrt(float_sum(values, values, dim, product));
        out.outlier = !(out.norm <= LONGEST_RESIDUAL);
        if (out.outlier) {
            std::fill_n(values, dim, 0.0f);
            out.norm = 0;
        }
        float* rotated = out.rotated.reserve(padded);
        std::fill(std::copy_n(values, dim, rotated), rotated + padded, 0.0f);
        rotate(rotated, padded, signs);
    }
};

}  // namespace orthoplex::ISA
