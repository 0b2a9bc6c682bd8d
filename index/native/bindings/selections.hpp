// Loops over the bits of a Selection, for each of which NumPy would take several passes.
#pragma once

#include "bindings/arrays.hpp"

namespace orthoplex::ISA {

// Writes a mask as bits, of those `within` if there are any, and returns how many are set.
inline size_t pack_mask(Array<const bool> mask, Array<const uint64_t> within, Array<uint64_t> to) {
    const size_t size = mask.size(), words = (size + 63) / 64;
    const uint64_t* kept = within.is_valid() ? values_of(within, words, "within") : nullptr;
    uint64_t* bits = values_of(to, words, "bits");
    const bool* from = mask.data();
    bool last[64] = {};
    std::copy_n(from + size / 64 * 64, size % 64, last);
    size_t count = 0;
    for (size_t at = 0; at < words; ++at, from += 64) {
        uint64_t word = 0;
        for (size_t i = 0; i < 64; i += VECTOR_BYTES)
            word |= nonzero_bits(load<Bytes>((at < size / 64 ? from : last) + i)) << i;
        count += __builtin_popcountll(bits[at] = kept ? word & kept[at] : word);
    }
    return count;
}

// Sets `found` for each of the rows whose bit is set.
inline void test_bits(Array<const uint64_t> bits, Array<const int64_t> rows, Array<bool> found) {
    const int64_t* row = rows_below(rows, 64 * bits.size(), false);
    std::transform(row, row + rows.size(), values_of(found, rows.size(), "found"),
                   [words = bits.data()](size_t each) { return has_bit(words, each); });
}

// Fills `rows` with the first places at which a bit is set.
inline void list_bits(Array<const uint64_t> bits, Array<int64_t> rows) {
    int64_t *row = rows.data(), *const end = row + rows.size();
    for (size_t at = 0, words = bits.size(); at < words; ++at)
        for (uint64_t left = bits.data()[at]; left && row != end; left &= left - 1)
            *row++ = at * 64 + __builtin_ctzll(left);
}

// Adds 1 to counts[keys[i]] for each i for which the bit of rows[i] is set.
inline void count_keys(Array<const uint64_t> bits, Array<const int32_t> rows,
                       Array<const int32_t> keys, Array<int64_t> counts) {
    const int32_t *row = rows.data(), *key = values_of(keys, rows.size(), "keys");
    const size_t size = 64 * bits.size(), distinct = counts.size();
    nb::gil_scoped_release unlocked;
    for (const int32_t* const end = row + rows.size(); row != end; ++row, ++key) {
        if (size_t(*row) >= size || size_t(*key) >= distinct)
            throw std::invalid_argument("a row or a key is out of range");
        counts.data()[*key] += has_bit(bits.data(), *row);
    }
}

}  // namespace orthoplex::ISA
