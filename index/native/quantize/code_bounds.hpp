// Certain bounds on the gaps between some queries and many rows, from the int8 codes alone. A scan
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
        const size_t dim = store.space.dim, read = (dim + VECTOR_BYTES - 1) & -VECTOR_BYTES;
        const size_t bytes = code_bytes(dim), overhang = (read - 1) / bytes;
        readable_ = store.rows - std::min(store.rows, overhang);
        std::fill_n(unknown_.reserve(bytes), bytes, 0);
        orthoplex::ISA::store(unknown_.data() + dim, CodeScale{0, NAN, 0});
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
        const size_t dim = store_->space.dim, bytes = code_bytes(dim), readable = readable_;
        const int8_t *const all = store_->codes, *const unknown = unknown_.data();
        if (count >= AHEAD + FLOATS) {
            const size_t first = rows[AHEAD], span = rows[AHEAD + FLOATS - 1] + 1 - first;
            if (span <= FLOATS + FLOATS / 2) prefetch(all + first * bytes, span * bytes);
            else
                for (size_t i = 0; i < FLOATS; ++i) prefetch(all + rows[AHEAD + i] * bytes, bytes);
        }
        for (size_t i = 0; i < FLOATS; ++i) {
            const int8_t* code =
                i < count && size_t(rows[i]) < readable ? all + rows[i] * bytes : unknown;
            const CodeScale scale = load<CodeScale>(code + dim);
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

class BoundingQuery : CodedQuery {
   public:
    // `query` must outlive it.
    void set(const Space& space, const Residual& query) {
        CodedQuery::set(space, query);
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
        if (metric_ == Metric::l1) {
            Floats bounds{};
            for (size_t i = 0; i < FLOATS; ++i) {
                const CodedGap coded = gap_to(group.codes[i]);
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
