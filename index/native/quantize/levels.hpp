// Products of a query's int16 levels with int8 codes. They are exact, so every instruction set
// gives the same. Each has a LevelSum, which lays out a LevelPair to meet one vector of a code.
#pragma once

#include "simd/row_groups.hpp"

namespace orthoplex::ISA {

struct LevelPair {
    Shorts first, second;
};

#if defined(__AVX512VNNI__) || (defined(ORTHOPLEX_NEON) && defined(__ARM_FEATURE_DOTPROD))

// One instruction adds up products of bytes, so a level is split into 256 * high + low.
struct LevelSum {
    Uints high, low;

#ifdef __AVX512VNNI__
    static constexpr int RAISED = 128;  // is added to each value of a code, which must be unsigned

    static Uints dotted(Uints sum, Bytes code, Shorts bytes) {
        return (Uints)_mm512_dpbusd_epi32((__m512i)sum, (__m512i)(code ^ RAISED), (__m512i)bytes);
    }
#else
    static constexpr int RAISED = 0;

    static Uints dotted(Uints sum, Bytes code, Shorts bytes) {
        return (Uints)vdotq_s32((int32x4_t)sum, (int8x16_t)code, (int8x16_t)bytes);
    }
#endif

    static LevelPair laid_out(const int16_t* levels) {
        uint8_t bytes[2][VECTOR_BYTES];
        for (size_t i = 0; i < VECTOR_BYTES; ++i)
            bytes[0][i] = uint16_t(levels[i] + 128) >> 8, bytes[1][i] = levels[i];
        return load<LevelPair>(bytes);
    }

    void add(const int8_t* from, const LevelPair& levels) {
        const Bytes code = load<Bytes>(from);
        high = dotted(high, code, levels.first), low = dotted(low, code, levels.second);
    }

    Uints lanes() const { return (high << 8) + low; }
};

#elif defined(ORTHOPLEX_NEON)

// The code is widened, and meets the levels in their own order.
struct LevelSum {
    static constexpr int RAISED = 0;
    int32x4_t front, back;

    static LevelPair laid_out(const int16_t* levels) { return load<LevelPair>(levels); }

    static int32x4_t added(int32x4_t sum, int16x8_t a, int16x8_t b) {
        return vmlal_high_s16(vmlal_s16(sum, vget_low_s16(a), vget_low_s16(b)), a, b);
    }

    void add(const int8_t* from, const LevelPair& levels) {
        const int8x16_t code = vld1q_s8(from);
        front = added(front, vmovl_s8(vget_low_s8(code)), (int16x8_t)levels.first);
        back = added(back, vmovl_high_s8(code), (int16x8_t)levels.second);
    }

    Uints lanes() const { return (Uints)front + (Uints)back; }
};

#else

// Shifts widen the code's even values and its odd ones, so the levels are dealt likewise.
struct LevelSum {
    static constexpr int RAISED = 0;
    Ints sum;

    static LevelPair laid_out(const int16_t* levels) {
        const auto [a, b] = load<LevelPair>(levels);
        constexpr auto lanes = std::make_index_sequence<SHORTS>{};
        return {shuffled<2, 0>(a, b, lanes), shuffled<2, 1>(a, b, lanes)};
    }

    // Lane i is a[2i] * b[2i] + a[2i + 1] * b[2i + 1].
    static Ints pair_products(Shorts a, Shorts b) {
#if defined(__AVX2__)
        return (Ints)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#elif defined(__SSE2__)
        return (Ints)_mm_madd_epi16((__m128i)a, (__m128i)b);
#else
        const auto low = [](Shorts pairs) { return (Ints)((Uints)pairs << 16) >> 16; };
        return low(a) * low(b) + ((Ints)a >> 16) * ((Ints)b >> 16);
#endif
    }

    void add(const int8_t* from, const LevelPair& levels) {
        const Ushorts code = load<Ushorts>(from);
        sum += pair_products((Shorts)(code << 8) >> 8, levels.first) +
               pair_products((Shorts)code >> 8, levels.second);
    }

    Uints lanes() const { return (Uints)sum; }
};

#endif

// Each level is within 32,000 of 0, and no product with a code may pass 31 bits.
class Levels {
   public:
    // fill(to) writes the `dim` levels.
    template <class Fill>
    void set(size_t dim, Fill fill) {
        int16_t* const levels = plain_.reserve(dim);
        fill(levels);
        dim_ = dim, whole_ = (dim - 1) / VECTOR_BYTES;
        LevelPair* const pairs = pairs_.reserve(whole_ + 1);
        for (size_t i = 0; i < whole_; ++i)
            pairs[i] = LevelSum::laid_out(levels + i * VECTOR_BYTES);
        // The last vector ends where the code does, so it may overlap the one before.
        last_ = dim - std::min(dim, VECTOR_BYTES);
        int16_t rest[VECTOR_BYTES] = {};
        std::copy(levels + whole_ * VECTOR_BYTES, levels + dim,
                  rest + (whole_ * VECTOR_BYTES - last_));
        pairs[whole_] = LevelSum::laid_out(rest);
        uint32_t total = 0;
        for (size_t i = 0; i < dim; ++i) total += levels[i];
        excess_ = total * LevelSum::RAISED;
    }

    template <class Fetch>
    Several<int32_t> products(const Several<const int8_t*>& codes, Fetch fetch) const {
        Several<int32_t> found{};
        if (dim_ < VECTOR_BYTES) {
            for (size_t r = 0; r < TOGETHER; ++r)
                for (size_t i = 0; i < dim_; ++i) found[r] += plain_[i] * int16_t(codes[r][i]);
            return found;
        }
        Uints sums[TOGETHER];
        add_up<TOGETHER>(codes.data(), fetch, sums);
        for (size_t r = 0; r < TOGETHER; ++r) found[r] = lane_sum(sums[r]) - excess_;
        return found;
    }

    // With a vector's worth of codes. It reads a whole vector even of a shorter one.
    Ints products(const int8_t* const (&codes)[FLOATS]) const {
        Uints sums[FLOATS];
        constexpr size_t AT_ONCE = std::min<size_t>(FLOATS, 8);  // their sums fit the registers
#pragma GCC unroll 2
        for (size_t r = 0; r < FLOATS; r += AT_ONCE)
            add_up<AT_ONCE>(codes + r, fetch_nothing, sums + r);
        return (Ints)(lane_sums(sums) - excess_);
    }

   private:
    template <size_t Count, class Fetch>
    [[gnu::always_inline]] void add_up(const int8_t* const* codes, Fetch fetch, Uints* to) const {
        LevelSum sums[Count] = {};
        const auto add = [&](size_t at, const LevelPair levels) {
#pragma GCC unroll 8
            for (size_t r = 0; r < Count; ++r) sums[r].add(codes[r] + at, levels);
        };
        const LevelPair* pair = pairs_.data();
        const size_t end = whole_ * VECTOR_BYTES;
        size_t at = 0;
        for (; at + LINE <= end; at += LINE) {
            fetch(at);
            for (size_t i = 0; i < LINE; i += VECTOR_BYTES) add(at + i, *pair++);
        }
        fetch(at), fetch(dim_);
        for (; VECTOR_BYTES < LINE && at < end; at += VECTOR_BYTES) add(at, *pair++);
        add(last_, *pair);
#pragma GCC unroll 8
        for (size_t r = 0; r < Count; ++r) to[r] = sums[r].lanes();
    }

    Buffer<int16_t> plain_;
    Buffer<LevelPair> pairs_;
    size_t dim_, whole_, last_;  // the vectors of a code before its last; where that one starts
    uint32_t excess_;            // that RAISED adds to each product
};

}  // namespace orthoplex::ISA
