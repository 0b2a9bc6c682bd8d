// Vector types as wide as the instruction set being built, and the few operations on them that
// the compiler's generic vectors do not give. Everything else is written once, over these.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <utility>

#ifdef __AVX2__
// GCC 12 takes the deliberately undefined vectors in its own header for mistakes.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(ORTHOPLEX_NEON)
#include <arm_neon.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace orthoplex::ISA {

using std::size_t;
using Row = uint32_t;  // a vector's position in the store

#if defined(__AVX512F__)
constexpr size_t VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr size_t VECTOR_BYTES = 32;
#else
constexpr size_t VECTOR_BYTES = 16;
#endif

using Floats = float __attribute__((vector_size(VECTOR_BYTES)));
using Doubles = double __attribute__((vector_size(VECTOR_BYTES)));
using Longs = uint64_t __attribute__((vector_size(VECTOR_BYTES)));
using Ints = int32_t __attribute__((vector_size(VECTOR_BYTES)));
using Uints = uint32_t __attribute__((vector_size(VECTOR_BYTES)));
using Shorts = int16_t __attribute__((vector_size(VECTOR_BYTES)));
using Ushorts = uint16_t __attribute__((vector_size(VECTOR_BYTES)));
using Bytes = uint8_t __attribute__((vector_size(VECTOR_BYTES)));

// How many lanes a vector of each type has.
constexpr size_t FLOATS = VECTOR_BYTES / 4;
constexpr size_t DOUBLES = VECTOR_BYTES / 8;
constexpr size_t SHORTS = VECTOR_BYTES / 2;
constexpr size_t LINE = 64;  // bytes in a cache line
constexpr float INF = std::numeric_limits<float>::infinity();

// Reads a V from an address that need not be aligned. store() writes one.
template <class V>
V load(const void* from) {
    V value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

template <class V>
void store(void* to, V value) {
    std::memcpy(to, &value, sizeof value);
}

template <class V>
V magnitude(V value) {
    return value < 0 ? -value : value;
}

template <class V>
V smaller(V a, V b) {
    return a < b ? a : b;
}

template <class V>
V larger(V a, V b) {
    return a > b ? a : b;
}

template <class V>
constexpr size_t LANES = sizeof(V) / sizeof(V{}[0]);

// Lane i of the result is lane (i * Step) ^ Flip of a and b laid end to end.
template <size_t Step, size_t Flip, class V, size_t... Lane>
V shuffled(V a, V b, std::index_sequence<Lane...>) {
#if defined(__clang__) || __GNUC__ >= 12
    return __builtin_shufflevector(a, b, ((Lane * Step) ^ Flip)...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){((Lane * Step) ^ Flip)...});
#endif
}

// Lane i of the result is lane i ^ Distance of the argument.
template <size_t Distance, class V>
V swapped(V value) {
    return shuffled<1, Distance>(value, value, std::make_index_sequence<LANES<V>>{});
}

// Lane i of the result is the sum of the lanes of vectors[i].
template <class V, size_t Count = LANES<V>>
[[gnu::always_inline]] inline V lane_sums(const V* vectors) {
    if constexpr (Count == 1) {
        return vectors[0];
    } else {
        const V a = lane_sums<V, Count / 2>(vectors),
                b = lane_sums<V, Count / 2>(vectors + Count / 2);
        constexpr auto lanes = std::make_index_sequence<LANES<V>>{};
        return shuffled<2, 0>(a, b, lanes) + shuffled<2, 1>(a, b, lanes);
    }
}

// The sum of the lanes of one vector.
template <class V, size_t Distance = LANES<V> / 2>
auto lane_sum(V value) {
    if constexpr (Distance == 0) return value[0];
    else return lane_sum<V, Distance / 2>(value + swapped<Distance>(value));
}

struct Half {
    uint16_t bits;  // of an IEEE 754 binary16
};

// A vector's worth of floats as doubles, or of narrower values as floats.
inline Doubles widened(const float* from) {
#if defined(__AVX512F__)
    return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#elif defined(__AVX2__)
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#elif defined(ORTHOPLEX_NEON)
    return (Doubles)vcvt_f64_f32(vld1_f32(from));
#else
    return Doubles{from[0], from[1]};
#endif
}

inline Floats widened(const int8_t* from) {
#if defined(__AVX512F__)
    return _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(load<__m128i>(from)));
#elif defined(__AVX2__)
    return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_cvtsi64_si128(load<int64_t>(from))));
#elif defined(ORTHOPLEX_NEON)
    const int16x8_t shorts = vmovl_s8(vcreate_s8(load<uint32_t>(from)));
    return (Floats)vcvtq_f32_s32(vmovl_s16(vget_low_s16(shorts)));
#else
    return __builtin_convertvector((Ints{from[0], from[1], from[2], from[3]}), Floats);
#endif
}

inline Floats widened(const uint8_t* from) {
#if defined(__AVX512F__)
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(load<__m128i>(from)));
#elif defined(__AVX2__)
    return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load<int64_t>(from))));
#elif defined(ORTHOPLEX_NEON)
    const uint16x8_t shorts = vmovl_u8(vcreate_u8(load<uint32_t>(from)));
    return (Floats)vcvtq_f32_u32(vmovl_u16(vget_low_u16(shorts)));
#else
    return __builtin_convertvector((Ints{from[0], from[1], from[2], from[3]}), Floats);
#endif
}

inline Floats widened(const Half* from) {
#if defined(__AVX512F__)
    return _mm512_cvtph_ps(load<__m256i>(from));
#elif defined(__AVX2__)
    return _mm256_cvtph_ps(load<__m128i>(from));
#elif defined(ORTHOPLEX_NEON)
    return (Floats)vcvt_f32_f16(load<float16x4_t>(from));
#else
    constexpr int REBIAS = (127 - 15) << 23;  // the exponent; twice over for infinity and NaN
    const Ints bits{from[0].bits, from[1].bits, from[2].bits, from[3].bits}, size = bits & 0x7fff;
    const Ints normal = (size << 13) + REBIAS + ((size >= 0x7c00) & REBIAS);
    const Ints subnormal = (Ints)(__builtin_convertvector(size, Floats) * 0x1p-24f);
    return (Floats)((Uints)(size < 0x400 ? subnormal : normal) | (Uints)(bits - size) << 16);
#endif
}

inline float widened_one(int value) { return value; }

inline float widened_one(Half value) {
#ifdef __AVX2__
    return _mm_cvtph_ps(_mm_cvtsi32_si128(value.bits))[0];
#else
    return widened(std::array<Half, FLOATS>{value}.data())[0];
#endif
}

inline Floats roots(Floats squares) {
    float lanes[FLOATS];
    store(lanes, squares);
    for (float& lane : lanes) lane = std::sqrt(lane);
    return load<Floats>(lanes);
}

// Bit i is the highest bit of lane i.
inline uint32_t top_bits(Uints lanes) {
#if defined(__AVX512F__)
    return _mm512_movepi32_mask((__m512i)lanes);
#elif defined(__AVX2__)
    return _mm256_movemask_ps((__m256)lanes);
#elif defined(ORTHOPLEX_NEON)
    return vaddvq_u32((uint32x4_t)(lanes >> 31 << Uints{0, 1, 2, 3}));
#else
    return lane_sum(lanes >> 31 << Uints{0, 1, 2, 3});
#endif
}

// Bit i is set where byte i is not 0.
inline uint64_t nonzero_bits(Bytes lanes) {
#if defined(__AVX512F__)
    return _mm512_test_epi8_mask((__m512i)lanes, (__m512i)lanes);
#elif defined(__AVX2__)
    return uint32_t(_mm256_movemask_epi8((__m256i)(lanes != 0)));
#else
    const Longs ones = (Longs)(lanes != 0) & 0x0101010101010101;
    constexpr uint64_t GATHER = 0x0102040810204080;  // a product's top byte gets those eight bits
    return ones[0] * GATHER >> 56 | ones[1] * GATHER >> 56 << 8;
#endif
}

// Bit i is set where lane i of a is at most lane i of b.
inline uint32_t at_most(Floats a, Floats b) {
#ifdef __AVX512F__
    return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
#else
    return top_bits((Uints)(a <= b));
#endif
}

// The mask of the first `count` lanes of Floats, or of all of them.
inline uint32_t first_lanes(size_t count) { return (1u << std::min(count, FLOATS)) - 1; }

// Lane i holds i.
template <class V>
V lane_numbers() {
    V numbers{};
    for (size_t lane = 0; lane < LANES<V>; ++lane) numbers[lane] = lane;
    return numbers;
}

// For each byte, the positions of its set bits.
alignas(LINE) constexpr auto SET_BITS = [] {
    std::array<std::array<uint16_t, 8>, 256> positions{};
    for (size_t byte = 0; byte < 256; ++byte)
        for (uint16_t bit = 0, count = 0; bit < 8; ++bit)
            if (byte >> bit & 1) positions[byte][count++] = bit;
    return positions;
}();

// Writes the lanes that `mask` names side by side and returns how many there are. May write a
// whole vector.
inline size_t compress(uint32_t* to, Uints values, uint32_t mask) {
#if defined(__AVX512F__)
    store(to, _mm512_maskz_compress_epi32(mask, (__m512i)values));
#elif defined(__AVX2__)
    const __m256i lanes = _mm256_cvtepu16_epi32(load<__m128i>(&SET_BITS[mask]));
    store(to, _mm256_permutevar8x32_epi32((__m256i)values, lanes));
#else
    for (size_t i = 0; i < FLOATS; ++i) to[i] = values[SET_BITS[mask][i]];
#endif
    return __builtin_popcount(mask);
}

// Adds `value` to the lanes of `sum` that `mask` names.
inline Ushorts add_where(Ushorts sum, Ushorts value, uint32_t mask) {
#ifdef __AVX512F__
    return (Ushorts)_mm512_mask_add_epi16((__m512i)sum, mask, (__m512i)sum, (__m512i)value);
#else
    const Ushorts bit = (Ushorts{} + 1) << lane_numbers<Ushorts>();
    return sum + (value & (Ushorts)((bit & uint16_t(mask)) == bit));
#endif
}

}  // namespace orthoplex::ISA
