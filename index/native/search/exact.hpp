// The last step of every query: exact distances, from the stored vectors.
#pragma once

#include "quantize/vector_store.hpp"
#include "search/top_k.hpp"

namespace orthoplex::ISA {

// Offers `count` rows to `top_k` at their exact distances.
inline void measure_exactly(const VectorStore& store, const float* query, double query_square,
                            const Row* some, size_t count, TopK& top_k) {
    constexpr size_t AHEAD = 3;  // vectors being fetched
    static thread_local Buffer<float> widened_row;
    Buffer<float>& scratch = widened_row;
    const StoredRows& vectors = store.vectors;
    for (size_t i = 0; i < std::min(count, PAGES_AHEAD); ++i)
        prefetch(vectors.at(some[i])), prefetch(vectors.at(some[i] + 1) - 1);
    for (size_t i = 0; i < count + AHEAD; ++i) {
        if (i < count) vectors.fetch(some[i]);
        if (i < AHEAD) continue;
        const Row row = some[i - AHEAD];
        top_k.offer(row, exact_distance(store.space.metric, query, query_square,
                                        vectors.floats(row, scratch), vectors.dim));
    }
}

}  // namespace orthoplex::ISA
