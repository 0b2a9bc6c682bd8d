// A sketch is one cache line: the signs of a rotated residual's first coordinates, its norm and a
// scale. With s the signs and x' those coordinates, <q, x> is estimated by
// |q| * scale * <s, q' / |q'|>, where scale = |x| |x'| / sum |x'| makes it unbiased (RaBitQ's
// idea).
#pragma once

#include "quantize/space.hpp"

namespace orthoplex::ISA {

// Sketches of two lines were 20 to 26% slower when asking for a recall of 0.95.
constexpr size_t SKETCH_WORDS = 7, SKETCH_BITS = 64 * SKETCH_WORDS;  // a line, less the size

struct SketchSize {
    float norm, scale;
};

struct Sketch {
    uint64_t signs[SKETCH_WORDS];
    SketchSize size;
};
static_assert(sizeof(Sketch) == LINE);

constexpr size_t PLANES = 4;                  // bits a coordinate of the query
constexpr int TOP_LEVEL = (1 << PLANES) - 1;  // its levels are the odd numbers up to this
constexpr float LEVEL_STEP = 0.335f;          // the best even step for a normal variable
constexpr float LEVEL_NOISE = 0.0115f;        // and the variance that it leaves

// Joins mask(i), the bits of the vector of positions from i on, into words.
template <class Mask>
void pack_bits(uint64_t* to, Mask mask) {
    for (size_t word = 0; word < SKETCH_WORDS; ++word) {
        uint64_t packed = 0;
        for (size_t i = 0; i < 64; i += FLOATS) packed |= uint64_t(mask(word * 64 + i)) << i;
        to[word] = packed;
    }
}

// Fills in the sketch of a stored vector.
inline void write_sketch(const Residual& residual, Sketch& sketch) {
    const float* x = residual.rotated.data();
    pack_bits(sketch.signs, [&](size_t i) { return at_most(Floats{}, load<Floats>(x + i)); });
    const float length = std::sqrt(float_sum(x, x, SKETCH_BITS, product));
    const float sum = float_sum(x, x, SKETCH_BITS, [](auto a, auto) { return magnitude(a); });
    sketch.size = {residual.norm, sum > 0 ? residual.norm * (length / sum) : 0};
}

// The query as bit planes: level = sum over p of 2^p * (+1 or -1), so that
// <s, level> = TOP_LEVEL * SKETCH_BITS - 2 * sum over p of 2^p * popcount(s ^ plane p).
struct QueryPlanes {
    alignas(LINE) uint64_t planes[PLANES][LINE / 8] = {};
    float gain;  // |q| |q'| / <level, q'>

    void set(const Residual& query) {
        const float* q = query.rotated.data();
        const float length = std::sqrt(float_sum(q, q, SKETCH_BITS, product));
        const float unit =
            std::max(length / std::sqrt(float(SKETCH_BITS)) * LEVEL_STEP / 2, 1e-30f);
        alignas(LINE) float rest[SKETCH_BITS];  // q' / unit, less the planes so far
        for (size_t i = 0; i < SKETCH_BITS; ++i) rest[i] = q[i] * (1 / unit);
        for (size_t plane = PLANES; plane-- > 0;) {
            const Floats weight = Floats{} + float(1 << plane);
            pack_bits(planes[plane], [&](size_t i) {
                const Floats values = load<Floats>(rest + i);
                store(rest + i, values >= 0 ? values - weight : values + weight);
                return at_most(Floats{}, values);
            });
        }
        const float along = length * (length / unit) - float_sum(rest, q, SKETCH_BITS, product);
        gain = along > 0 ? query.norm * (length / along) : 0;
    }
};

// The standard deviation of the estimated cosine, where the true one is `cosine`. The three terms
// come from the point's signs, the query's levels and the coordinates left out.
inline float sketch_deviation(float cosine, size_t padded) {
    constexpr float HALF_PI = 1.5708f;
    const float sine2 = 1 - cosine * cosine;
    return std::sqrt(((HALF_PI - 1) * sine2 + HALF_PI * LEVEL_NOISE) / SKETCH_BITS +
                     sine2 * sine2 * (1.0f / SKETCH_BITS - 1.0f / padded));
}

}  // namespace orthoplex::ISA
