// Certain bounds on the gaps between some queries and many rows, from the codes alone. A scan
// that must be exact reads these, and then only the few vectors that they leave in doubt.
#pragma once

#include "quantize/vector_store.hpp"

namespace orthoplex::ISA {

// The codes of a vector's worth of rows.
struct CodeGroup {
    const int8_t* codes[FLOATS];
    float steps[FLOATS], errors[FLOATS], squares[FLOATS];
};

class CodeReader {
   public:
    void reset(const VectorStore& store) {
        store_ = &store;
        const size_t read = (store.space.dim + VECTOR_BYTES - 1) & -VECTOR_BYTES;
        const size_t overhang = store.vectors.is_narrow() ? 0 : (read - 1) / store.code_stride;
        readable_ = store.rows - std::min(store.rows, overhang);
        std::fill_n(unknown_.reserve(store.code_stride), store.code_stride, 0);
    }

    // Calls visit(first, group) for the rows from each multiple of FLOATS on. A group is gathered
    // one step ahead, since a vector cannot be loaded until the stores of all its lanes are done.
    template <class Number, class Visit>
    void each_group(const Number* rows, size_t count, Visit visit) const {
        CodeGroup groups[2];
        gather(rows, count, groups[0]);
        for (size_t first = 0, turn = 0; first < count; first += FLOATS, turn ^= 1) {
            if (first + FLOATS < count)
                gather(rows + first + FLOATS, count - first - FLOATS, groups[turn ^ 1]);
            visit(first, groups[turn]);
        }
    }

   private:
    static constexpr size_t AHEAD = 64;  // rows whose codes are being fetched

    template <class Number>
    void gather(const Number* rows, size_t count, CodeGroup& group) const {
        auto& [codes, steps, errors, squares] = group;
        const VectorStore store = *store_;
        const size_t readable = readable_;
        const int8_t* const unknown = unknown_.data();
        if (count >= AHEAD + FLOATS) {
            const size_t first = rows[AHEAD], span = rows[AHEAD + FLOATS - 1] + 1 - first;
            if (span <= FLOATS + FLOATS / 2) prefetch(store.code(first), span * store.code_stride);
            else
                for (size_t i = 0; i < FLOATS; ++i) store.fetch_code(rows[AHEAD + i]);
        }
        for (size_t i = 0; i < FLOATS; ++i) {
            const bool known = i < count && size_t(rows[i]) < readable;
            const int8_t* code = known ? store.code(rows[i]) : unknown;
            const CodeScale scale = known ? store.scale(rows[i]) : CodeScale{0, NAN, 0};
            codes[i] = code, steps[i] = scale.step, errors[i] = scale.error,
            squares[i] = scale.square;
        }
    }

    const VectorStore* store_;
    // Codes are read in whole vectors. For the rows from here on that would pass the array's end,
    // so a code whose error is NaN stands in for them.
    size_t readable_;
    Buffer<int8_t> unknown_;
};

class BoundingQuery : RankingQuery {
   public:
    // `query` must outlive it.
    void set(const VectorStore& store, const Residual& query) {
        RankingQuery::set(store, query);
        if (is_narrow_) return;
        const size_t padded = (dim_ + VECTOR_BYTES - 1) & -VECTOR_BYTES;
        int16_t* dealt = dealt_.reserve(padded);
        for (size_t i = 0; i < padded; ++i)
            dealt[(i & -VECTOR_BYTES) + i % 2 * SHORTS + i % VECTOR_BYTES / 2] =
                i < dim_ ? levels_[i] : 0;
    }

    // The least that each gap can be if `side` is -1, and the most if it is 1. NaN if unknown.
    // It says nothing of outliers.
    Floats bounds(const CodeGroup& group, float side) const {
        constexpr float ROUNDING = 2e-6f;  // of the float32 steps below, relative to the squares
        const Floats squares = load<Floats>(group.squares), errors = load<Floats>(group.errors);
        if (is_narrow_ || metric_ == Metric::l1) {
            Floats bounds{};
            for (size_t i = 0; i < FLOATS; ++i) {
                const CodedGap coded =
                    gap_to(group.codes[i], {group.steps[i], errors[i], squares[i]});
                bounds[i] = coded.gap + side * (coded.gap - coded.least);
            }
            return bounds;
        }
        const Floats along = products(group) * step_ * load<Floats>(group.steps);
        if (metric_ == Metric::dot)
            return 2 * (side * (errors + rounding_ * roots(squares)) - along);
        const Floats gaps = (float(square_) + squares) * (1 + side * ROUNDING) - 2 * along;
        const Floats lengths = roots(larger(Floats{}, gaps)) + side * (errors + rounding_);
        return larger(Floats{}, lengths) * lengths;
    }

   private:
    Floats products(const CodeGroup& group) const {
        Ints sums[FLOATS] = {};
        for (size_t at = 0; at < dim_; at += VECTOR_BYTES) {
            const Shorts even = load<Shorts>(&dealt_[at]), odd = load<Shorts>(&dealt_[at + SHORTS]);
#pragma GCC unroll 16
            for (size_t i = 0; i < FLOATS; ++i) {
                const Ushorts pairs = load<Ushorts>(group.codes[i] + at);
                sums[i] += pair_products((Shorts)(pairs << 8) >> 8, even) +
                           pair_products((Shorts)pairs >> 8, odd);
            }
        }
        return __builtin_convertvector(lane_sums(sums), Floats);
    }

    Buffer<int16_t> dealt_;  // for each vector of a code, its even levels and then its odd ones
};

}  // namespace orthoplex::ISA
