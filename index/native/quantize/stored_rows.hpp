// Vectors in the type that they are stored in. Each such value is exactly a float32.
#pragma once

#include "simd/memory.hpp"

namespace orthoplex::ISA {

enum class Dtype { float32, float16, uint8 };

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
        float* const to = scratch.reserve(count * dim);
        if (dtype == Dtype::float16) widen(reinterpret_cast<const Half*>(at(row)), count * dim, to);
        else widen(reinterpret_cast<const uint8_t*>(at(row)), count * dim, to);
        return to;
    }

    template <class Value>
    static void widen(const Value* from, size_t count, float* to) {
        size_t i = 0;
        for (; i + FLOATS <= count; i += FLOATS) store(to + i, widened(from + i));
        for (; i < count; ++i) to[i] = widened_one(from[i]);
    }
};

}  // namespace orthoplex::ISA
