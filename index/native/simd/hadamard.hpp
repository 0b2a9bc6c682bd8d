// The Walsh-Hadamard transform, and the pseudo-random rotation made of three of them.
#pragma once

#include "simd/lanes.hpp"

namespace orthoplex::ISA {

constexpr size_t ROTATION_ROUNDS = 3;

// log2(Radix) stages of (a, b) -> (a + b, a - b) between vectors `stride` apart, in registers.
template <size_t Radix, class V>
void butterflies(V* vectors, size_t count, size_t stride) {
    for (V* block = vectors; block < vectors + count; block += Radix * stride) {
        for (V* first = block; first < block + stride; ++first) {
            V held[Radix];
            for (size_t i = 0; i < Radix; ++i) held[i] = first[i * stride];
#pragma GCC unroll 4
            for (size_t half = 1; half < Radix; half *= 2) {
#pragma GCC unroll 16
                for (size_t i = 0; i < Radix; ++i) {
                    if (i & half) continue;
                    const V a = held[i], b = held[i + half];
                    held[i] = a + b;
                    held[i + half] = a - b;
                }
            }
            for (size_t i = 0; i < Radix; ++i) first[i * stride] = held[i];
        }
    }
}

// The unnormalised transform of count / stride elements of `stride` vectors each: every lane is
// transformed on its own.
template <class V>
void hadamard_across(V* vectors, size_t count, size_t stride) {
    if (VECTOR_BYTES == 64 && (count / stride == 16 || count / stride >= 128)) {  // 32 registers
        butterflies<16>(vectors, count, stride);
        stride *= 16;
    }
    for (; count / stride >= 8; stride *= 8) butterflies<8>(vectors, count, stride);
    if (count / stride == 4) butterflies<4>(vectors, count, stride);
    if (count / stride == 2) butterflies<2>(vectors, count, stride);
}

// The transform of the lanes of one vector.
template <size_t Half = 1>
Floats hadamard_within(Floats values) {
    if constexpr (Half == FLOATS) {
        return values;
    } else {
        const Ints upper = (lane_numbers<Ints>() & int(Half)) != 0;
        const Floats sign = __builtin_convertvector(upper * 2 + 1, Floats);
        return hadamard_within<2 * Half>(values * sign + swapped<Half>(values));
    }
}

// x <- H D3 H D2 H D1 x. `signs` holds the three diagonals, each scaled by 1 / sqrt(size).
inline void rotate(float* x, size_t size, const float* signs) {
    Floats* vectors = reinterpret_cast<Floats*>(x);
    for (size_t round = 0; round < ROTATION_ROUNDS; ++round, signs += size) {
        for (size_t i = 0; i < size / FLOATS; ++i)
            vectors[i] = hadamard_within(vectors[i] * load<Floats>(signs + i * FLOATS));
        hadamard_across(vectors, size / FLOATS, 1);
    }
}

}  // namespace orthoplex::ISA
