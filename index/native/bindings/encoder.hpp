// The kernel behind a write: one pass over each vector gives its sketch, int8 code and buckets.
#pragma once

#include <numeric>

#include "bindings/from_python.hpp"
#include "lsh/probe.hpp"
#include "quantize/screen.hpp"

namespace orthoplex::ISA {

namespace {  // only module.cpp includes this file

// Turns vectors into sketches, codes and buckets.
class Encoder {
   public:
    Encoder(nb::object space, nb::object hasher)
        : owners_(nb::make_tuple(space, hasher)),
          space_(read_space({space})),
          hasher_(read_hasher({hasher}, space_)) {}

    // Writes the bucket of vector i in table t to buckets[t * stride + i]. Returns the outliers.
    std::vector<Row> encode(AnyVectors vectors, Array<uint64_t> sketches, Array<int8_t> codes,
                            Array<uint32_t> buckets, size_t stride) const {
        const StoredRows stored = stored_rows(vectors, space_.dim);
        const size_t count = vectors.shape(0), bytes = code_bytes(stored);
        Sketch* sketch = sketches_in(sketches, count);
        int8_t* code = values_of(codes, count * bytes, "codes");
        uint32_t* bucket = values_of(buckets, (hasher_.tables - 1) * stride + count, "buckets");
        std::vector<Row> outliers;
        each(vectors, [&](size_t i, const Residual& residual, const HashedVector& hashed) {
            if (residual.outlier) outliers.push_back(i);
            write_sketch(residual, sketch[i]);
            if (stored.is_narrow()) store(code + i * bytes, narrow_scale(space_, residual));
            else write_code(space_.metric, residual.values.data(), space_.dim, code + i * bytes);
            for (size_t t = 0; t < hasher_.tables; ++t)
                bucket[t * stride + i] = hasher_.bucket(hashed, t);
        });
        return outliers;
    }

    // Writes the cell of every hash for each vector, to measure collision rates.
    void cells(AnyVectors vectors, Array<int32_t> cells) const {
        const size_t hashes = hasher_.tables * hasher_.hashes;
        int32_t* to = values_of(cells, vectors.shape(0) * hashes, "cells");
        each(vectors, [&](size_t i, const Residual&, const HashedVector& hashed) {
            std::copy_n(hashed.cells.data(), hashes, to + i * hashes);
        });
    }

    // The three below show single steps to the tests.

    std::vector<float> project(AnyVectors vector) const {
        std::vector<float> y;
        each(vector, [&](size_t, const Residual& residual, const HashedVector&) {
            Buffer<float> scratch;
            const float* x = hasher_.projector.apply(space_, residual, scratch);
            y.insert(y.end(), x, x + hasher_.projector.outputs());
        });
        return y;
    }

    std::vector<uint32_t> probes(AnyVectors vector, float floor, float ceiling) const {
        Prober prober;
        each(vector, [&](size_t, const Residual&, const HashedVector& hashed) {
            prober.reset(hasher_, hashed);
            prober.list(floor, ceiling, 1 << 20);
        });
        return {prober.probes(), prober.probes() + prober.count()};
    }

    // For each point: the product estimated from its sketch, then its coded gap and least gap.
    std::vector<float> estimates(Vectors query, nb::object points) const {
        const VectorStore store = read_store({points}, space_);
        const size_t count = store.rows;
        Residual residual;
        space_.place_query(rows_of(query, space_.dim), residual);
        MismatchCounter counter;
        RankingQuery coded;
        counter.set(residual), coded.set(store, residual);
        std::vector<Row> rows(count + SCREEN_PAD);
        std::iota(rows.begin(), rows.begin() + count, 0);
        std::vector<float> products(count), all;
        estimate_products(counter, store.sketches, rows.data(), count,
                          [&](size_t i, float along, float) { products[i] = along; });
        coded.rank(rows.data(), count, [&](size_t row, CodedGap found) {
            all.insert(all.end(), {products[row], found.gap, found.least});
        });
        return all;
    }

   private:
    template <class Visit>
    void each(const AnyVectors& vectors, Visit visit) const {
        const StoredRows stored = stored_rows(vectors, space_.dim);
        nb::gil_scoped_release unlocked;
        Buffer<float> scratch;
        Residual residual;
        HashedVector hashed;
        for (size_t i = 0; i < vectors.shape(0); ++i) {
            stored.fetch(i + 1);
            space_.place_point(stored.floats(i, scratch), residual);
            hasher_.hash(space_, residual, hashed);
            visit(i, residual, hashed);
        }
    }

    nb::object owners_;
    Space space_;
    Hasher hasher_;
};

}  // namespace
}  // namespace orthoplex::ISA
