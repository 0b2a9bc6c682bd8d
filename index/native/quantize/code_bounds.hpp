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
        const size_t overhang =
            store.vectors.is_narrow() ? 0 : (VECTOR_BYTES - 1) / store.code_stride;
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
    // A whole vector is read of the shortest code. For the rows from here on that would pass the
    // array's end, so a code whose error is NaN stands in for them.
    size_t readable_;
    Buffer<int8_t> unknown_;
};

class BoundingQuery : public RankingQuery {
   public:
    // The least that each gap can be if `side` is -1, and the most if it is 1. NaN if unknown.
    // It says nothing of outliers.
    Floats bounds(const CodeGroup& group, float side) const {
        constexpr float ROUNDING = 2e-6f;  // of the float32 steps below, relative to the squares
        const Floats squares = load<Floats>(group.squares), errors = load<Floats>(group.errors);
        if (is_narrow() || metric_ == Metric::l1) {
            Floats bounds{};
            for (size_t i = 0; i < FLOATS; i += TOGETHER) {
                const auto codes = load<Several<const int8_t*>>(group.codes + i);
                Several<CodeScale> scales;
                for (size_t r = 0; r < TOGETHER; ++r)
                    scales[r] = {group.steps[i + r], errors[i + r], squares[i + r]};
                const Several<CodedGap> gaps = gaps_to(codes, scales, fetch_nothing);
                for (size_t r = 0; r < TOGETHER; ++r)
                    bounds[i + r] = gaps[r].gap + side * (gaps[r].gap - gaps[r].least);
            }
            return bounds;
        }
        const Floats products = __builtin_convertvector(levels_.products(group.codes), Floats);
        const Floats along = products * step_ * load<Floats>(group.steps);
        if (metric_ == Metric::dot)
            return 2 * (side * (errors + rounding_ * roots(squares)) - along);
        const Floats gaps = (float(square_) + squares) * (1 + side * ROUNDING) - 2 * along;
        const Floats lengths = roots(larger(Floats{}, gaps)) + side * (errors + rounding_);
        return larger(Floats{}, lengths) * lengths;
    }
};

}  // namespace orthoplex::ISA
