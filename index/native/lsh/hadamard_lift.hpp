// A "lift" gives each hash its own random coordinates of the input x. The Hadamard lift takes the
// first `count` outputs of H D x, for a group of diagonals D at a time. Those outputs are the small
// transform of D x folded to `count` sums. All sums wrap at 16 bits.
#pragma once

#include <vector>

#include "simd/memory.hpp"

namespace orthoplex::ISA {

constexpr size_t GROUP = 32;                      // hashes lifted together
constexpr size_t GROUP_VECTORS = GROUP / SHORTS;  // vectors that hold one coordinate of a group

// The nearest whole number, kept within the range of int16.
inline int32_t rounded_score(float value) {
    return int32_t(std::min(std::max(value, -32000.0f), 32000.0f) + 32768.5f) - 32768;
}

// A value's low 16 bits, twice: spreading a whole word over a vector costs only a load.
inline uint32_t twice(uint32_t value) { return (value & 0xffff) | value << 16; }
inline Ushorts spread(uint32_t word) { return (Ushorts)(Uints{} + word); }

// A HadamardLift is made from the diagonals' sign bits, [group][input]. prepare() works out from x
// what all groups share, and fold() writes one group's sums, [sum][lane].
#if defined(__AVX2__) && !defined(__AVX512F__)

// There is no masked add. So a sum's terms go in fours, the sixteen ways to sign each four make a
// table, and every hash picks its own from that.
class HadamardLift {
   public:
    struct Input {
        Buffer<uint32_t> values;
        Buffer<Bytes> tables;  // for each four: the low bytes, and then the high ones
    };

    HadamardLift(const uint32_t* signs, size_t groups, size_t inputs, size_t count)
        : inputs_(inputs),
          count_(count),
          fours_((inputs + 4 * count - 1) / (4 * count)),
          picks_(groups * count * fours_) {
        // The bytes of a word in the order that fold() interleaves them.
        constexpr uint64_t EACH = 0x0101010101010101;
        const __m256i order = (__m256i)Longs{0, 2 * EACH, EACH, 3 * EACH};
        const Bytes bit = (Bytes)(Longs{} + 0x8040201008040201);
        Bytes* picks = picks_.data();
        for (size_t group = 0; group < groups; ++group, signs += inputs)
            for (size_t c = 0; c < count; ++c, picks += fours_)
                for (size_t i = c, term = 0; i < inputs; i += count, ++term) {
                    const Bytes bits = (Bytes)_mm256_shuffle_epi8((__m256i)spread(signs[i]), order);
                    const uint8_t weight = 1 << term % 4;
                    picks[term / 4] |= (Bytes)((bits & bit) == bit) & weight;
                }
    }

    void prepare(const float* __restrict x, Input& input) const {
        const size_t inputs = inputs_, count = count_, padded = 4 * fours_ * count;
        uint32_t* __restrict values = input.values.reserve(padded);
        for (size_t i = 0; i < inputs; ++i) values[i] = twice(rounded_score(x[i]));
        std::fill(values + inputs, values + padded, 0);
        Bytes* table = input.tables.reserve(padded / 4);
        const Bytes lanes = lane_numbers<Bytes>() & 15, low_first = lanes % 8 * 2 + lanes / 8;
        for (size_t c = 0; c < count; ++c)
            for (size_t i = c; i < padded; i += 4 * count, ++table) {
                Ushorts sums{};
                for (size_t term = 0; term < 4; ++term) {
                    const Shorts signs = (lane_numbers<Shorts>() >> term & 1) * 2 - 1;
                    sums += (Ushorts)_mm256_sign_epi16((__m256i)spread(values[i + term * count]),
                                                       (__m256i)signs);
                }
                store(table, _mm256_permute4x64_epi64(
                                 _mm256_shuffle_epi8((__m256i)sums, (__m256i)low_first), 0xd8));
            }
    }

    void fold(const Input& input, size_t group, Ushorts* z) const {
        const size_t count = count_, fours = fours_;
        const Bytes* picks = &picks_[group * count * fours];
        const auto* table = reinterpret_cast<const __m128i*>(input.tables.data());
        for (size_t c = 0; c < count; ++c) {
            Ushorts first{}, second{};
            for (size_t four = 0; four < fours; ++four, ++picks, table += 2) {
                const auto pick = [&](__m128i bytes) {
                    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(bytes), (__m256i)*picks);
                };
                const __m256i low = pick(table[0]), high = pick(table[1]);
                first += (Ushorts)_mm256_unpacklo_epi8(low, high);
                second += (Ushorts)_mm256_unpackhi_epi8(low, high);
            }
            z[2 * c] = first, z[2 * c + 1] = second;
        }
    }

   private:
    size_t inputs_, count_, fours_;  // the last is of one sum
    std::vector<Bytes> picks_;       // [group][sum][four]: each hash's four sign bits
};

#else

// A signed sum is twice its positive part less the whole.
class HadamardLift {
   public:
    struct Input {
        Buffer<uint32_t> doubled, sums;
    };

    HadamardLift(const uint32_t* signs, size_t, size_t inputs, size_t count)
        : signs_(signs), inputs_(inputs), count_(count) {}

    void prepare(const float* __restrict x, Input& input) const {
        const size_t inputs = inputs_, count = count_;
        uint32_t* __restrict doubled = input.doubled.reserve(inputs);
        uint32_t* __restrict sums = input.sums.reserve(count);
        for (size_t i = 0; i < inputs; ++i) doubled[i] = rounded_score(x[i]);
        std::fill_n(sums, count, 0);
        for (size_t first = 0; first < inputs; first += count)
            for (size_t c = 0; c < std::min(count, inputs - first); ++c)
                sums[c] += doubled[first + c];
        for (size_t c = 0; c < count; ++c) sums[c] = twice(sums[c]);
        for (size_t i = 0; i < inputs; ++i) doubled[i] = twice(2 * doubled[i]);
    }

    void fold(const Input& input, size_t group, Ushorts* z) const {
        const size_t inputs = inputs_, count = count_;
        const uint32_t *signs = signs_ + group * inputs, *doubled = input.doubled.data(),
                       *sums = input.sums.data();
        for (size_t c = 0; c < count; ++c) {
            Ushorts positive[GROUP_VECTORS] = {};
            for (size_t i = c; i < inputs; i += count)
                for (size_t v = 0; v < GROUP_VECTORS; ++v)
                    positive[v] =
                        add_where(positive[v], spread(doubled[i]), signs[i] >> (v * SHORTS));
            for (size_t v = 0; v < GROUP_VECTORS; ++v)
                z[c * GROUP_VECTORS + v] = positive[v] - spread(sums[c]);
        }
    }

   private:
    const uint32_t* signs_;
    size_t inputs_, count_;
};

#endif

}  // namespace orthoplex::ISA
