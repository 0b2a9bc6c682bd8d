// Every row in its three forms, from the most exact to the smallest. See vectors/store.py.
#pragma once

#include "quantize/narrow_query.hpp"
#include "quantize/sketch.hpp"

namespace orthoplex::ISA {

// The bytes of one row of Python's array of codes. A narrow row is its own code, but for the scale.
inline size_t code_bytes(const StoredRows& vectors) {
    return (vectors.is_narrow() ? 0 : vectors.dim) + sizeof(CodeScale);
}

class VectorStore {
   public:
    Space space;
    size_t rows;
    StoredRows vectors;
    const Sketch* sketches;
    size_t code_stride;  // from one row's code to the next

    void set_codes(const int8_t* codes) {
        scale_stride_ = code_bytes(vectors), scales_ = codes + scale_stride_ - sizeof(CodeScale);
        codes_ = vectors.is_narrow() ? vectors.bytes : codes;
        code_stride = vectors.is_narrow() ? vectors.row_bytes : scale_stride_;
    }

    const int8_t* code(size_t row) const { return codes_ + row * code_stride; }
    CodeScale scale(size_t row) const { return load<CodeScale>(scales_ + row * scale_stride_); }

    void fetch_scale(size_t row) const { prefetch(scales_ + row * scale_stride_); }
    void fetch_code(size_t row) const { prefetch(code(row), code_stride), fetch_scale(row); }

   private:
    const int8_t *codes_, *scales_;
    size_t scale_stride_;
};

// The query as it is compared with the codes of a store, of either kind.
class RankingQuery : protected CodedQuery {
   public:
    // `query` must outlive it.
    void set(const VectorStore& store, const Residual& query) {
        store_ = &store;
        if (is_narrow()) narrow_.set(store.space, store.vectors.dtype, query.given);
        else CodedQuery::set(store.space, query);
    }

    // Takes one of the store's rows for the query, under cosine or l2.
    void set(const VectorStore& store, Row row) {
        store_ = &store;
        if (is_narrow())
            narrow_.set(store.space, store.vectors.dtype, store.vectors.floats(row, own_));
        else CodedQuery::set(store.space, store.code(row), store.scale(row));
    }

    // Calls take(i, coded) with the query's CodedGap to each of `rows`, in turn.
    template <class Take>
    void rank(const Row* rows, size_t count, Take take) const {
        const VectorStore& store = *store_;
        const auto visit = [&](size_t first, const FetchRows& fetch) {
            for (size_t i = first + 2 * TOGETHER; i < std::min(count, first + 3 * TOGETHER); ++i)
                store.fetch_scale(rows[i]);
            rank_group(rows, first, count, fetch, take);
        };
        each_row_group(store.code(0), store.code_stride, rows, count, visit);
    }

    // The same for rows that are in the cache.
    template <class Take>
    void rank_again(const Row* rows, size_t count, Take take) const {
        for (size_t first = 0; first < count; first += TOGETHER)
            rank_group(rows, first, count, fetch_nothing, take);
    }

   protected:
    bool is_narrow() const { return store_->vectors.is_narrow(); }

    template <class Fetch>
    [[gnu::always_inline]] Several<CodedGap> gaps_to(const Several<const int8_t*>& codes,
                                                     const Several<CodeScale>& scales,
                                                     Fetch fetch) const {
        return is_narrow() ? narrow_.gaps_to(codes, scales, fetch)
                           : CodedQuery::gaps_to(codes, scales, fetch);
    }

   private:
    template <class Fetch, class Take>
    void rank_group(const Row* rows, size_t first, size_t count, Fetch fetch, Take& take) const {
        Several<const int8_t*> codes;
        Several<CodeScale> scales;
        for (size_t r = 0; r < TOGETHER; ++r) {
            const Row row = rows[std::min(first + r, count - 1)];
            codes[r] = store_->code(row), scales[r] = store_->scale(row);
        }
        const Several<CodedGap> gaps = gaps_to(codes, scales, fetch);
        for (size_t r = 0; r < std::min(TOGETHER, count - first); ++r) take(first + r, gaps[r]);
    }

    const VectorStore* store_;
    NarrowQuery narrow_;
    Buffer<float> own_;
};

}  // namespace orthoplex::ISA
