// The Johnson-Lindenstrauss step between a residual and its hashes.
#pragma once

#include "quantize/space.hpp"

namespace orthoplex::ISA {

// y = x W, for W of `inputs` rows and `outputs` columns.
inline void multiply(const float* x, const float* __restrict matrix, size_t inputs, size_t outputs,
                     float* __restrict y) {
    std::fill_n(y, outputs, 0.0f);
    size_t i = 0;
    for (; i + 4 <= inputs; i += 4) {
        const float *w = matrix + i * outputs, a = x[i], b = x[i + 1], c = x[i + 2], d = x[i + 3];
        for (size_t j = 0; j < outputs; ++j)
            y[j] += a * w[j] + b * w[outputs + j] + c * w[2 * outputs + j] + d * w[3 * outputs + j];
    }
    for (; i < inputs; ++i)
        for (size_t j = 0; j < outputs; ++j) y[j] += x[i] * matrix[i * outputs + j];
}

// Maps a residual to the `dim` values that are hashed. See lsh/projections.py.
struct Projector {
    enum class Kind { srht, gaussian, sparse, none };  // in the order of settings.PROJECTIONS

    Kind kind;
    size_t dim;
    const float* weights;    // gaussian: a matrix of dim columns; sparse: `blocks` an input
    const int32_t* targets;  // sparse: the output that each weight adds to
    size_t blocks;
    size_t spread;  // where not 0, the result is padded to this size and rotated again
    const float* spread_signs;

    size_t outputs() const { return spread ? spread : dim; }

    // Keeps squared length in expectation.
    float* apply(const Space& space, const Residual& residual, Buffer<float>& scratch) const {
        float* y = scratch.reserve(outputs());
        const float* x = residual.values.data();
        if (kind == Kind::srht) {
            const float gain = std::sqrt(float(space.padded) / float(dim));
            for (size_t i = 0; i < dim; ++i) y[i] = residual.rotated[i] * gain;
        } else if (kind == Kind::gaussian) {
            multiply(x, weights, space.dim, dim, y);
        } else if (kind == Kind::sparse) {
            std::fill_n(y, dim, 0.0f);
            for (size_t i = 0; i < space.dim; ++i)
                for (size_t at = i * blocks; at < (i + 1) * blocks; ++at)
                    y[targets[at]] += weights[at] * x[i];
        } else {
            std::copy_n(x, dim, y);
        }
        if (spread) {
            std::fill(y + dim, y + spread, 0.0f);
            rotate(y, spread, spread_signs);
        }
        return y;
    }
};

}  // namespace orthoplex::ISA
