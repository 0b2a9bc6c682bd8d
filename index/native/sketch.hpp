// A sketch is the signs of a rotated residual's first coordinates, then its norm and a scale, in
// whole cache lines. With s the signs and x' those coordinates, <q, x> is estimated by
// |q| * scale * <s, q' / |q'|>, where scale = |x| |x'| / sum |x'| makes it unbiased (RaBitQ's
// idea).
#pragma once

#include "space.hpp"

namespace orthoplex::ISA {

constexpr size_t MOST_SKETCH_LINES = 2;
constexpr size_t LINE_WORDS = LINE / 8;
constexpr size_t PLANES = 4;                  // bits a coordinate of the query
constexpr int TOP_LEVEL = (1 << PLANES) - 1;  // its levels are the odd numbers up to this
constexpr float LEVEL_STEP = 0.335f;          // the best even step for a normal variable
constexpr float LEVEL_NOISE = 0.0115f;        // and the variance that it leaves (Max, 1960)

struct SketchScale {
    float norm, scale;
};

constexpr size_t sketch_bits(size_t lines) { return (lines * LINE - sizeof(SketchScale)) * 8; }

// Bit i of `to` is set where at_least(i), a mask for the vector of positions from i on, says so.
template <class Mask>
void pack_bits(size_t bits, uint64_t* to, Mask mask) {
    for (size_t word = 0; word < bits / 64; ++word) {
        uint64_t packed = 0;
        for (size_t i = 0; i < 64; i += FLOATS) packed |= uint64_t(mask(word * 64 + i)) << i;
        to[word] = packed;
    }
}

inline void write_sketch(const Residual& residual, size_t lines, uint64_t* sketch) {
    const size_t bits = sketch_bits(lines);
    const float* x = residual.rotated.data();
    pack_bits(bits, sketch, [&](size_t i) { return at_most(Floats{}, load<Floats>(x + i)); });
    const float length = std::sqrt(float_sum(x, x, bits, product));
    const float sum = float_sum(x, x, bits, [](auto a, auto) { return magnitude(a); });
    const float scale = sum > 0 ? residual.norm * (length / sum) : 0;
    store(sketch + bits / 64, SketchScale{residual.norm, scale});
}

// The query as bit planes: level = sum over p of 2^p * (+1 or -1), so that
// <s, level> = TOP_LEVEL * bits - 2 * sum over p of 2^p * popcount(s ^ plane p).
struct QueryPlanes {
    alignas(LINE) uint64_t planes[PLANES][MOST_SKETCH_LINES * LINE_WORDS];
    float gain;  // |q| |q'| / <level, q'>

    void set(const Residual& query, size_t lines) {
        const size_t bits = sketch_bits(lines);
        const float* q = query.rotated.data();
        const float length = std::sqrt(float_sum(q, q, bits, product));
        const float unit = std::max(length / std::sqrt(float(bits)) * LEVEL_STEP / 2, 1e-30f);
        alignas(
            LINE) float rest[sketch_bits(MOST_SKETCH_LINES)];  // q' / unit, less the planes so far
        for (size_t i = 0; i < bits; ++i) rest[i] = q[i] * (1 / unit);
        for (size_t plane = PLANES; plane-- > 0;) {
            const Floats weight = Floats{} + float(1 << plane);
            pack_bits(bits, planes[plane], [&](size_t i) {
                const Floats values = load<Floats>(rest + i);
                store(rest + i, values >= 0 ? values - weight : values + weight);
                return at_most(Floats{}, values);
            });
            planes[plane][bits / 64] = 0;
        }
        const float along = length * (length / unit) - float_sum(rest, q, bits, product);
        gain = along > 0 ? query.norm * (length / along) : 0;
    }
};

// The standard deviation of the estimated cosine, where the true one is `cosine`. The three terms
// come from the point's signs, the query's levels and the coordinates left out.
inline float sketch_deviation(float cosine, size_t lines, size_t padded) {
    constexpr float HALF_PI = 1.5708f;
    const float bits = sketch_bits(lines), sine2 = 1 - cosine * cosine;
    return std::sqrt(((HALF_PI - 1) * sine2 + HALF_PI * LEVEL_NOISE) / bits +
                     sine2 * sine2 * (1 / bits - 1.0f / padded));
}

#ifdef __AVX512F__
// For each of four sketches, the sum over p of 2^p * popcount(s ^ plane p), in 16 bits each.
template <size_t Lines>
uint64_t four_mismatches(const QueryPlanes& query, const uint64_t* const* sketches) {
    __m512i packed = _mm512_setzero_si512();
    for (size_t line = 0; line < Lines; ++line) {
        __m512i four = _mm512_setzero_si512();
        for (size_t i = 4; i-- > 0;) {
            const __m512i signs = load<__m512i>(sketches[i] + line * LINE_WORDS);
            __m512i sum = _mm512_setzero_si512();
            for (size_t plane = PLANES; plane-- > 0;) {
                const __m512i bits = load<__m512i>(query.planes[plane] + line * LINE_WORDS);
                sum = sum + sum + _mm512_popcnt_epi64(signs ^ bits);
            }
            four = _mm512_slli_epi64(four, 16) + sum;
        }
        packed += line + 1 < Lines ? four : _mm512_maskz_mov_epi64(0x7f, four);  // not the scale
    }
    return lane_sum(packed);
}
#else
template <size_t Lines>
uint64_t four_mismatches(const QueryPlanes& query, const uint64_t* const* sketches) {
    uint64_t packed = 0;
    for (size_t i = 0; i < 4; ++i) {
        uint64_t sum = 0;
        for (size_t plane = PLANES; plane-- > 0;) {
            sum *= 2;
            for (size_t word = 0; word < sketch_bits(Lines) / 64; ++word)
                sum += __builtin_popcountll(sketches[i][word] ^ query.planes[plane][word]);
        }
        packed |= sum << (16 * i);
    }
    return packed;
}
#endif

// Writes each row's norm and its estimated product with the query. Rows are taken four at a time
// and fetched ahead, so SCREEN_PAD valid rows must follow the last.
constexpr size_t SCREEN_AHEAD = 32;
constexpr size_t SCREEN_PAD = SCREEN_AHEAD + 4;
constexpr size_t SCREEN_BLOCK = 256;  // the most rows a call

template <size_t Lines>
void estimate_products_of(const QueryPlanes& query, const uint64_t* sketches, const Row* rows,
                          size_t count, float* __restrict products, float* __restrict norms) {
    constexpr size_t WORDS = Lines * LINE_WORDS;
    alignas(LINE) uint16_t mismatches[SCREEN_BLOCK];
    alignas(LINE) SketchScale scales[SCREEN_BLOCK];
    for (size_t first = 0; first < count; first += 4) {
        const uint64_t* four[4];
        for (size_t i = 0; i < 4; ++i) {
            for (size_t line = 0; line < Lines; ++line)
                __builtin_prefetch(sketches + rows[first + i + SCREEN_AHEAD] * WORDS +
                                   line * LINE_WORDS);
            four[i] = sketches + rows[first + i] * WORDS;
            scales[first + i] = load<SketchScale>(four[i] + WORDS - 1);
        }
        store(mismatches + first, four_mismatches<Lines>(query, four));
    }
    constexpr int AGREED = TOP_LEVEL * sketch_bits(Lines);
    for (size_t i = 0; i < count; ++i) {
        products[i] = float(AGREED - 2 * mismatches[i]) * scales[i].scale * query.gain;
        norms[i] = scales[i].norm;
    }
}

inline void estimate_products(const QueryPlanes& query, size_t lines, const uint64_t* sketches,
                              const Row* rows, size_t count, float* products, float* norms) {
    const auto estimate = lines == 1 ? estimate_products_of<1> : estimate_products_of<2>;
    estimate(query, sketches, rows, count, products, norms);
}

}  // namespace orthoplex::ISA
