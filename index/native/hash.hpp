// The hash functions. Hash j of table t is hash number t * hashes + j.
//
// A cross-polytope hash lifts its input to `polytope_dim` coordinates and takes the position and
// sign of the largest; with one coordinate it is a hyperplane hash. Coordinates are int16 with
// standard deviation SCORE_UNIT, laid out [group][coordinate][lane] with one hash a lane, so that
// neither the transform nor the maximum ever moves a value between lanes.
#pragma once

#include "projection.hpp"

namespace orthoplex::ISA {

constexpr size_t GROUP = 32;                      // hashes lifted together
constexpr size_t GROUP_VECTORS = GROUP / SHORTS;  // vectors that hold one coordinate of a group
constexpr float SCORE_UNIT = 2048;                // int16 then holds 16 standard deviations

// One sum for each hash of a group. add() takes a value twice in a word, and adds it to the sums
// that `mask` names.
#if defined(__AVX2__) && !defined(__AVX512F__)

// Spreading a whole word over a vector costs only a load. It gives the even lanes the mask's low
// half and the odd ones its high half, so the sums are kept in that order and sorted at the end.
struct GroupSums {
    const Ushorts low = (Ushorts{} + 1) << lane_numbers<Ushorts>() / 2, high = low << 8;
    Ushorts by_low{}, by_high{};

    static Ushorts times_sign(Ushorts value, Ushorts of) {
        return (Ushorts)_mm256_sign_epi16((__m256i)value, (__m256i)of);
    }

    void add(uint32_t value, uint32_t mask) {
        const Ushorts values = (Ushorts)(Uints{} + value), masks = (Ushorts)(Uints{} + mask);
        by_low += times_sign(values, masks & low), by_high += times_sign(values, masks & high);
    }

    Ushorts vector(size_t v) const {
        constexpr auto lanes = std::make_index_sequence<SHORTS>{};
        const Ushorts upright = times_sign(by_high, high);  // bit 15 counted as a minus
        return v ? shuffled<2, 1>(by_low, upright, lanes) : shuffled<2, 0>(by_low, upright, lanes);
    }
};

#else

struct GroupSums {
    Ushorts sums[GROUP_VECTORS] = {};

    void add(uint32_t value, uint32_t mask) {
        for (size_t v = 0; v < GROUP_VECTORS; ++v)
            sums[v] = add_where(sums[v], (Ushorts)(Uints{} + value), mask >> (v * SHORTS));
    }

    Ushorts vector(size_t v) const { return sums[v]; }
};

#endif

// z = the first `count` outputs of H D x, for the GROUP diagonals D whose sign bits are in `signs`.
// Those outputs are the small transform of D x folded to `count` sums. `doubled` holds 2x, twice
// in each word, and `sums` the folded x: a signed sum is twice its positive part less the whole.
inline void lift_hadamard(const uint32_t* doubled, const uint32_t* sums, const uint32_t* signs,
                          size_t inputs, size_t count, Ushorts* z) {
    for (size_t c = 0; c < count; ++c) {
        GroupSums positive;
        for (size_t i = c; i < inputs; i += count) positive.add(doubled[i], signs[i]);
        for (size_t v = 0; v < GROUP_VECTORS; ++v)
            z[c * GROUP_VECTORS + v] = positive.vector(v) - (Ushorts)(Uints{} + sums[c]);
    }
    hadamard_across(z, count * GROUP_VECTORS, GROUP_VECTORS);
}

// For each lane, the largest magnitude among `count` coordinates, and its cell: twice its
// position, plus one if it is negative. The first of equal magnitudes wins.
inline void find_peaks(const Shorts* z, size_t count, int16_t* peaks, int32_t* cells) {
    for (size_t v = 0; v < GROUP_VECTORS; ++v) {
        Shorts peak{}, position{}, here{};
        for (size_t c = 0; c < count; ++c, here += 1) {
            const Shorts size = magnitude(z[c * GROUP_VECTORS + v]);
            position = size > peak ? here : position;
            peak = larger(size, peak);
        }
        store(peaks + v * SHORTS, peak);
        for (size_t lane = 0; lane < SHORTS; ++lane)
            cells[v * SHORTS + lane] =
                2 * position[lane] + (z[position[lane] * GROUP_VECTORS + v][lane] < 0);
    }
}

// The same without the cells.
inline void find_peaks(const Shorts* z, size_t count, int16_t* peaks) {
    Shorts peak[GROUP_VECTORS] = {};
    for (size_t c = 0; c < count; ++c)
        for (size_t v = 0; v < GROUP_VECTORS; ++v)
            peak[v] = larger(magnitude(z[c * GROUP_VECTORS + v]), peak[v]);
    std::memcpy(peaks, peak, sizeof peak);
}

inline int32_t rounded_score(float value) {
    return int32_t(std::min(std::max(value, -32000.0f), 32000.0f) + 32768.5f) - 32768;
}

// What hashing one vector gives, and the memory it works in.
struct Hashed {
    Buffer<int32_t> cells;        // one a hash
    Buffer<int16_t> coordinates;  // cross-polytope
    Buffer<int16_t> peaks;        // cross-polytope: one a hash
    Buffer<float> dense;          // p-stable: where in its cell the vector lies, from 0 to 1
    Buffer<float> projected;
    Buffer<uint32_t> doubled, sums;
};

struct Hasher {
    Projection projection;
    size_t tables, hashes, polytope_dim;
    const uint32_t* signs;        // the Hadamard lift: [group][input]; else null
    const float* matrix;          // a dense lift: [input][output]; else null
    const float* shifts;          // p-stable: u / w, one a hash; else null
    float width;                  // p-stable: w, in units of the space
    const uint32_t* multipliers;  // bucket = (sum of cell * multiplier) >> (32 - directory_bits)
    size_t directory_bits;

    bool stable() const { return shifts != nullptr; }
    size_t groups() const { return (tables * hashes + GROUP - 1) / GROUP; }
    size_t buckets() const { return size_t(1) << directory_bits; }

    enum Role { Point, Query };  // a query is not given its cross-polytope cells

    void hash(const Space& space, const Residual& residual, Hashed& out, Role role = Point) const {
        float* x = projection.apply(space, residual, out.projected);
        out.cells.reserve(groups() * GROUP);
        if (stable()) hash_stable(x, out);
        else hash_polytopes(x, out, role);
    }

    uint32_t bucket(const Hashed& hashed, size_t table) const {
        uint32_t key = 0;
        for (size_t j = 0; j < hashes; ++j)
            key += uint32_t(hashed.cells[table * hashes + j]) * multipliers[j];
        return key >> (32 - directory_bits);
    }

   private:
    // cell = floor((<g, x> + u) / w)
    void hash_stable(const float* x, Hashed& out) const {
        const size_t count = tables * hashes;
        float* y = out.dense.reserve(count);
        multiply(x, matrix, projection.outputs(), count, y);
        for (size_t h = 0; h < count; ++h) {
            const float place = std::min(1e9f, std::max(-1e9f, y[h] / width + shifts[h]));
            out.cells[h] = int32_t(std::floor(place));
            y[h] = place - std::floor(place);
        }
    }

    void hash_polytopes(float* x, Hashed& out, Role role) const {
        const size_t inputs = projection.outputs(), group_size = polytope_dim * GROUP;
        const float gain =
            SCORE_UNIT / std::max(std::sqrt(float_sum(x, x, inputs, product)), 1e-30f);
        for (size_t i = 0; i < inputs; ++i) x[i] *= gain;
        int16_t* z = out.coordinates.reserve(groups() * group_size);
        out.peaks.reserve(groups() * GROUP);
        if (signs) spread_input(x, out);
        else lift_dense(x, out);
        for (size_t g = 0; g < groups(); ++g, z += group_size) {
            if (signs)
                lift_hadamard(out.doubled.data(), out.sums.data(), signs + g * inputs, inputs,
                              polytope_dim, reinterpret_cast<Ushorts*>(z));
            const Shorts* lifted = reinterpret_cast<Shorts*>(z);
            int16_t* peaks = &out.peaks[g * GROUP];
            if (role == Point) find_peaks(lifted, polytope_dim, peaks, &out.cells[g * GROUP]);
            else find_peaks(lifted, polytope_dim, peaks);
        }
    }

    // The `doubled` and `sums` of lift_hadamard.
    void spread_input(const float* __restrict x, Hashed& out) const {
        const size_t inputs = projection.outputs(), count = polytope_dim;
        uint32_t* __restrict doubled = out.doubled.reserve(inputs);
        uint32_t* __restrict sums = out.sums.reserve(count);
        const auto twice = [](uint32_t value) { return (value & 0xffff) | value << 16; };
        for (size_t i = 0; i < inputs; ++i) doubled[i] = rounded_score(x[i]);
        std::fill_n(sums, count, 0);
        for (size_t first = 0; first < inputs; first += count)
            for (size_t c = 0; c < std::min(count, inputs - first); ++c)
                sums[c] += doubled[first + c];
        for (size_t c = 0; c < count; ++c) sums[c] = twice(sums[c]);
        for (size_t i = 0; i < inputs; ++i) doubled[i] = twice(2 * doubled[i]);
    }

    void lift_dense(const float* x, Hashed& out) const {
        const size_t count = groups() * polytope_dim * GROUP;
        float* y = out.dense.reserve(count);
        multiply(x, matrix, projection.outputs(), count, y);
        int16_t* z = out.coordinates.data();
        for (size_t i = 0; i < count; ++i) z[i] = int16_t(rounded_score(y[i]));
    }
};

}  // namespace orthoplex::ISA
