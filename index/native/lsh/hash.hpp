// The hash functions. Hash j of table t is hash number t * hashes + j.
//
// A cross-polytope hash lifts its input to `polytope_dim` coordinates and takes the position and
// sign of the largest; with one coordinate it is a hyperplane hash. Coordinates are int16 with
// standard deviation SCORE_UNIT, laid out [group][coordinate][lane] with one hash a lane, so that
// neither the transform nor the maximum ever moves a value between lanes.
#pragma once

#include <optional>

#include "lsh/hadamard_lift.hpp"
#include "lsh/projection.hpp"
#include "simd/hadamard.hpp"

namespace orthoplex::ISA {

constexpr float SCORE_UNIT = 2048;  // int16 then holds 16 standard deviations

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

// What hashing one vector gives, and the memory it works in.
struct HashedVector {
    Buffer<int32_t> cells;        // one a hash
    Buffer<int16_t> coordinates;  // cross-polytope
    Buffer<int16_t> peaks;        // cross-polytope: one a hash
    Buffer<float> dense;          // p-stable: where in its cell the vector lies, from 0 to 1
    Buffer<float> projected;
    HadamardLift::Input lift_input;
};

// The hash functions of all tables. lsh/layout.py draws their random numbers.
struct Hasher {
    Projector projector;
    size_t tables, hashes, polytope_dim;
    std::optional<HadamardLift> lift;  // where the rotation is hadamard
    const float* matrix;               // a dense lift: [input][output]; else null
    const float* shifts;               // p-stable: u / w, one a hash; else null
    float width;                       // p-stable: w, in units of the space
    const uint32_t* multipliers;  // bucket = (sum of cell * multiplier) >> (32 - directory_bits)
    size_t directory_bits;

    bool stable() const { return shifts != nullptr; }
    size_t groups() const { return (tables * hashes + GROUP - 1) / GROUP; }
    size_t buckets() const { return size_t(1) << directory_bits; }

    enum Role { Point, Query };  // a query is not given its cross-polytope cells

    // Works out every hash of one residual.
    void hash(const Space& space, const Residual& residual, HashedVector& out,
              Role role = Point) const {
        float* x = projector.apply(space, residual, out.projected);
        out.cells.reserve(groups() * GROUP);
        if (stable()) hash_stable(x, out);
        else hash_polytopes(x, out, role);
    }

    // Joins the cells of one table's hashes into its bucket.
    uint32_t bucket(const HashedVector& hashed, size_t table) const {
        uint32_t key = 0;
        for (size_t j = 0; j < hashes; ++j)
            key += uint32_t(hashed.cells[table * hashes + j]) * multipliers[j];
        return key >> (32 - directory_bits);
    }

   private:
    // cell = floor((<g, x> + u) / w)
    void hash_stable(const float* x, HashedVector& out) const {
        const size_t count = tables * hashes;
        float* y = out.dense.reserve(count);
        multiply(x, matrix, projector.outputs(), count, y);
        for (size_t h = 0; h < count; ++h) {
            const float place = std::min(1e9f, std::max(-1e9f, y[h] / width + shifts[h]));
            out.cells[h] = int32_t(std::floor(place));
            y[h] = place - std::floor(place);
        }
    }

    void hash_polytopes(float* x, HashedVector& out, Role role) const {
        const size_t inputs = projector.outputs(), group_size = polytope_dim * GROUP;
        const float gain =
            SCORE_UNIT / std::max(std::sqrt(float_sum(x, x, inputs, product)), 1e-30f);
        for (size_t i = 0; i < inputs; ++i) x[i] *= gain;
        int16_t* z = out.coordinates.reserve(groups() * group_size);
        out.peaks.reserve(groups() * GROUP);
        if (lift) lift->prepare(x, out.lift_input);
        else lift_dense(x, out);
        for (size_t g = 0; g < groups(); ++g, z += group_size) {
            if (lift) {
                Ushorts* sums = reinterpret_cast<Ushorts*>(z);
                lift->fold(out.lift_input, g, sums);
                hadamard_across(sums, polytope_dim * GROUP_VECTORS, GROUP_VECTORS);
            }
            const Shorts* lifted = reinterpret_cast<Shorts*>(z);
            int16_t* peaks = &out.peaks[g * GROUP];
            if (role == Point) find_peaks(lifted, polytope_dim, peaks, &out.cells[g * GROUP]);
            else find_peaks(lifted, polytope_dim, peaks);
        }
    }

    void lift_dense(const float* x, HashedVector& out) const {
        const size_t count = groups() * polytope_dim * GROUP;
        float* y = out.dense.reserve(count);
        multiply(x, matrix, projector.outputs(), count, y);
        int16_t* z = out.coordinates.data();
        for (size_t i = 0; i < count; ++i) z[i] = int16_t(rounded_score(y[i]));
    }
};

}  // namespace orthoplex::ISA
