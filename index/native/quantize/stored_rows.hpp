// Vectors in the type that they are stored in. Each such value is exactly a float32.
#pragma once

#include "simd/memory.hpp"

namespace orthoplex::ISA {

enum class Dtype { float32, float16, uint8 };

// Calls visit() with `values` as a pointer to their type, which is one of the two narrow ones.
template <class Visit>
auto as_narrow(Dtype dtype, const void* values, Visit visit) {
    return dtype == Dtype::float16 ? visit(static_cast<const Half*>(values))
                                   : visit(static_cast<const uint8_t*>(values));
}

struct StoredRows {
    const int8_t* bytes;
    Dtype dtype;
    size_t dim, row_bytes;

    bool is_narrow() const { return dtype != Dtype::float32; }
    const int8_t* at(size_t row) const { return bytes + row * row_bytes; }
    void fetch(size_t row) const { prefetch(at(row), row_bytes); }

    // `count` rows from `row` on, as float32. Narrow ones are written to `scratch`.
    const float* floats(size_t row, Buffer<float>& scratch, size_t count = 1) const {
        if (!is_narrow()) return reinterpret_cast<const float*>(at(row));
        const size_t size = count * dim;
        float* const to = scratch.reserve(size);
        as_narrow(dtype, at(row), [=](const auto* from) {
            size_t i = 0;
            for (; i + FLOATS <= size; i += FLOATS) store(to + i, widened(from + i));
            for (; i < size; ++i) to[i] = widened_one(from[i]);
        });
        return to;
    }
};

}  // namespace orthoplex::ISA
