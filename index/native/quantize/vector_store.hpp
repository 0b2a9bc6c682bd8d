// Every row in its three forms, from the most exact to the smallest. See vectors/store.py.
#pragma once

#include "quantize/int8_code.hpp"
#include "quantize/sketch.hpp"

namespace orthoplex::ISA {

// Rows whose first line is asked for before any is read. Finding a page takes longer than reading
// on in it, and this way many are found at once.
constexpr size_t PAGES_AHEAD = 32;

struct VectorStore {
    Space space;
    size_t rows;
    const float* vectors;
    const Sketch* sketches;
    const int8_t* codes;

    const float* vector(Row row) const { return vectors + row * space.dim; }
    const int8_t* code(Row row) const { return codes + row * code_bytes(space.dim); }
};

}  // namespace orthoplex::ISA
