// Every row in its three forms, from the most exact to the smallest. See vectors/store.py.
#pragma once

#include "quantize/narrow_query.hpp"
#include "quantize/sketch.hpp"

namespace orthoplex::ISA {

// Rows whose first line is asked for before any is read. Finding a page takes longer than reading
// on in it, and this way many are found at once.
constexpr size_t PAGES_AHEAD = 32;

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

    // Starts fetching all that ranking reads of the row.
    void fetch_code(size_t row) const {
        prefetch(code(row), code_stride);
        if (vectors.is_narrow()) prefetch(scales_ + row * scale_stride_);
    }

   private:
    const int8_t *codes_, *scales_;
    size_t scale_stride_;
};

// The query as it is compared with the codes of a store, of either kind.
class RankingQuery : protected CodedQuery {
   public:
    // `query` must outlive it.
    void set(const VectorStore& store, const Residual& query) {
        is_narrow_ = store.vectors.is_narrow();
        if (is_narrow_) narrow_.set(store.space, store.vectors.dtype, query.given);
        else CodedQuery::set(store.space, query);
    }

    CodedGap gap_to(const int8_t* code, CodeScale scale) const {
        return is_narrow_ ? narrow_.gap_to(code, scale) : CodedQuery::gap_to(code, scale);
    }

   protected:
    bool is_narrow_;

   private:
    NarrowQuery narrow_;
};

}  // namespace orthoplex::ISA
