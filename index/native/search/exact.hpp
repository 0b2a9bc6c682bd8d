// The last step of every query: exact distances, from the stored vectors.
#pragma once

#include "quantize/vector_store.hpp"
#include "search/top_k.hpp"

namespace orthoplex::ISA {

// Offers `count` rows to `top_k` at their exact distances.
inline void measure_exactly(const VectorStore& store, const float* query, const Row* some,
                            size_t count, TopK& top_k) {
    if (!count) return;
    const StoredRows& vectors = store.vectors;
    for (size_t i = 0; i < std::min(count, PAGES_AHEAD); ++i) prefetch(vectors.at(some[i]));
    const ExactQuery exact(store.space.metric, query, vectors.dim);
    const auto measure = [&](size_t first, FetchRows fetch) {
        const size_t size = std::min(TOGETHER, count - first);
        Several<const int8_t*> rows;
        for (size_t r = 0; r < TOGETHER; ++r)
            rows[r] = vectors.at(some[first + (r < size ? r : 0)]);
        if (vectors.is_narrow()) {
            static thread_local Several<Buffer<float>> scratch;
            for (size_t offset = 0; offset < vectors.row_bytes; offset += LINE) fetch(offset);
            for (size_t r = 0; r < TOGETHER; ++r)
                rows[r] =
                    r < size ? (const int8_t*)vectors.floats(some[first + r], scratch[r]) : rows[0];
            fetch = {rows};
        }
        const Several<double> distances = exact.distances(rows, fetch);
        for (size_t r = 0; r < size; ++r) top_k.offer(some[first + r], distances[r]);
    };
    each_row_group(vectors.bytes, vectors.row_bytes, some, count, measure);
}

}  // namespace orthoplex::ISA
