// Compares one query with many sketches. A row's mismatches are the sum over the query's planes p
// of 2^p * popcount(signs ^ plane p); each instruction set counts them in its own way.
#pragma once

#include "sketch.hpp"

namespace orthoplex::ISA {

constexpr size_t SCREEN_AHEAD = 96;  // enough lines in flight to hide a miss of 200 ns
constexpr size_t SCREEN_PAD = SCREEN_AHEAD + 16;
constexpr size_t SCREEN_BLOCK = 128;

struct Counted {
    alignas(LINE) uint16_t mismatches[SCREEN_BLOCK];
    SketchSize sizes[SCREEN_BLOCK];

    const Sketch& note_size(const Sketch& sketch, size_t i) {
        store(sizes + i, load<uint64_t>(&sketch.size));
        return sketch;
    }

    // Notes the size of rows[i], and starts fetching a later row.
    const Sketch& visit(const Sketch* sketches, const Row* rows, size_t i) {
        prefetch(sketches + rows[i + SCREEN_AHEAD]);
        return note_size(sketches[rows[i]], i);
    }
};

#if defined(__AVX512F__)

// Four rows share a vector, 16 bits of each lane a row, and the lanes are added up afterwards, so
// that the loop which waits for memory has no long chain in it.
struct Counter {
    QueryPlanes query;

    void set(const Residual& residual) { query.set(residual); }

    void count(const Sketch* sketches, const Row* rows, size_t size, Counted& out) const {
        Longs packed[SCREEN_BLOCK / 4];
        size_t filled = 0;
        for (size_t first = 0; first < size; first += 4) {
            Longs four{};
            for (size_t i = 0; i < 4; ++i)
                four |= by_word(out.visit(sketches, rows, first + i)) << 16 * i;
            packed[filled++] = four;
        }
        for (; filled % DOUBLES; ++filled) packed[filled] = Longs{};
        for (size_t i = 0; i < filled; i += DOUBLES)
            store(out.mismatches + 4 * i, lane_sums(packed + i));
    }

    Longs by_word(const Sketch& sketch) const {
        Longs sum{};
        for (size_t plane = PLANES; plane-- > 0;) {
            const __m512i differing = load<__m512i>(&sketch) ^ load<__m512i>(query.planes[plane]);
            sum += sum + (Longs)_mm512_maskz_popcnt_epi64((1 << SKETCH_WORDS) - 1, differing);
        }
        return sum;
    }
};

#elif defined(__AVX2__)

// There is no vector popcount. So sixteen sketches are transposed, until each half of a vector
// holds the same byte of all of them, and every four bits are looked up in a table made for the
// query.
struct Counter {
    using Bytes = uint8_t __attribute__((vector_size(32)));

    QueryPlanes query;
    Bytes tables[2][16][2];  // [half of the line][byte of each quarter][low or high bits]

    static Bytes look_up(Bytes table, Bytes places) {
        return (Bytes)_mm256_shuffle_epi8((__m256i)table, (__m256i)places);
    }

    void set(const Residual& residual) {
        query.set(residual);
        const Bytes values = lane_numbers<Bytes>() & 15;
        const Bytes ones = (values & 1) + (values >> 1 & 1) + (values >> 2 & 1) + (values >> 3);
        const auto table = [&](size_t half, uint8_t byte, int shift) {
            Bytes sum{};
            for (size_t plane = PLANES; plane-- > 0;) {
                const Bytes bits =
                    look_up(load<Bytes>(query.planes[plane] + 4 * half), Bytes{} + byte);
                sum += sum + look_up(ones, values ^ (bits >> shift & 15));
            }
            return half && byte >= 8 ? sum & (Bytes)Longs{~0ull, ~0ull, 0, 0}
                                     : sum;  // the size counts for nothing
        };
        for (size_t half = 0; half < 2; ++half)
            for (uint8_t byte = 0; byte < 16; ++byte)
                tables[half][byte][0] = table(half, byte, 0),
                tables[half][byte][1] = table(half, byte, 4);
    }

    // In each quarter, to[i] gets byte 2i of eight sketches and then their byte 2i + 1.
    static void transpose(const Sketch* const* eight, size_t half, __m256i* to) {
        __m256i held[8], next[8];
        for (size_t i = 0; i < 8; ++i) held[i] = load<__m256i>(eight[i]->signs + 4 * half);
#pragma GCC unroll 3
        for (size_t stage = 0; stage < 3; ++stage) {
            for (size_t i = 0; i < 4; ++i) {
                next[2 * i] = _mm256_unpacklo_epi8(held[i], held[i + 4]);
                next[2 * i + 1] = _mm256_unpackhi_epi8(held[i], held[i + 4]);
            }
            for (size_t i = 0; i < 8; ++i) held[i] = next[i];
        }
        for (size_t i = 0; i < 8; ++i) to[i] = held[i];
    }

    Bytes by_byte(size_t half, size_t byte, __m256i column) const {
        const Bytes* table = tables[half][byte];
        return look_up(table[0], (Bytes)column & 15) + look_up(table[1], (Bytes)column >> 4);
    }

    // Also calls fetch(0) to fetch(15), spread among the sums: in one burst they would stall.
    template <class Fetch>
    void count_sixteen(const Sketch* const* sixteen, uint16_t* to, Fetch fetch) const {
        Ushorts both{}, odd{};  // `both` adds the even rows and 256 times the odd ones
        for (size_t half = 0; half < 2; ++half) {
            __m256i a[8], b[8];
            transpose(sixteen, half, a), transpose(sixteen + 8, half, b);
            for (size_t first = 0; first < 8; first += 2) {
                fetch(8 * half + first), fetch(8 * half + first + 1);
                Bytes sum{};  // at most 32 * TOP_LEVEL
                for (size_t i = first; i < first + 2; ++i)
                    sum += by_byte(half, 2 * i, _mm256_unpacklo_epi64(a[i], b[i])) +
                           by_byte(half, 2 * i + 1, _mm256_unpackhi_epi64(a[i], b[i]));
                both += (Ushorts)sum, odd += (Ushorts)sum >> 8;
            }
        }
        both += swapped<8>(both), odd += swapped<8>(odd);
        const __m256i even = (__m256i)(both - (odd << 8));
        store(to, _mm256_blend_epi32(_mm256_unpacklo_epi16(even, (__m256i)odd),
                                     _mm256_unpackhi_epi16(even, (__m256i)odd), 0xf0));
    }

    void count(const Sketch* sketches, const Row* rows, size_t size, Counted& out) const {
        for (size_t first = 0; first < size; first += 16) {
            const Sketch* sixteen[16];
            for (size_t i = 0; i < 16; ++i)
                sixteen[i] = &out.note_size(sketches[rows[first + i]], first + i);
            const Row* later = rows + first + SCREEN_AHEAD;
            count_sixteen(sixteen, out.mismatches + first,
                          [&](size_t i) { prefetch(sketches + later[i]); });
        }
    }
};

#else

struct Counter {
    QueryPlanes query;

    void set(const Residual& residual) { query.set(residual); }

    void count(const Sketch* sketches, const Row* rows, size_t size, Counted& out) const {
        for (size_t i = 0; i < size; ++i) {
            const Sketch& sketch = out.visit(sketches, rows, i);
            uint32_t sum = 0;
            for (size_t plane = 0; plane < PLANES; ++plane)
                for (size_t word = 0; word < SKETCH_WORDS; ++word)
                    sum += __builtin_popcountll(sketch.signs[word] ^ query.planes[plane][word])
                           << plane;
            out.mismatches[i] = sum;
        }
    }
};

#endif

// Writes each row's estimated product with the query, and its norm. SCREEN_PAD valid rows must
// follow the last.
inline void estimate_products(const Counter& counter, const Sketch* sketches, const Row* rows,
                              size_t count, float* __restrict products, float* __restrict norms) {
    for (size_t i = 0; i < std::min(count, SCREEN_AHEAD); ++i) prefetch(sketches + rows[i]);
    const float gain = counter.query.gain;
    for (size_t first = 0; first < count; first += SCREEN_BLOCK) {
        const size_t size = std::min(SCREEN_BLOCK, count - first);
        Counted block;
        counter.count(sketches, rows + first, size, block);
        for (size_t i = 0; i < size; ++i) {
            const int agreement = TOP_LEVEL * int(SKETCH_BITS) - 2 * block.mismatches[i];
            products[first + i] = float(agreement) * block.sizes[i].scale * gain;
            norms[first + i] = block.sizes[i].norm;
        }
    }
}

}  // namespace orthoplex::ISA
