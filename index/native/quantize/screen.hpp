// Screening: compares one query with many sketches. A row's mismatches are the sum over the query's
// planes p of 2^p * popcount(signs ^ plane p); each instruction set counts them in its own way.
#pragma once

#include "quantize/sketch.hpp"

namespace orthoplex::ISA {

constexpr size_t SCREEN_AHEAD = 96;               // enough lines in flight to hide a miss of 200 ns
constexpr size_t SCREEN_PAD = SCREEN_AHEAD + 16;  // rows read past the last; AVX2 takes 16 at once
constexpr size_t SCREEN_BLOCK = 128;  // rows counted before their estimates are worked out

// What a MismatchCounter gives for one block of rows. Its set() takes the query, and count() fills
// this.
struct MismatchBlock {
    alignas(LINE) uint16_t mismatches[SCREEN_BLOCK];
    float norms[SCREEN_BLOCK], scales[SCREEN_BLOCK];

    // Notes the size of rows[i], and starts fetching a later row.
    const Sketch& visit(const Sketch* sketches, const Row* rows, size_t i) {
        prefetch(sketches + rows[i + SCREEN_AHEAD]);
        const Sketch& sketch = sketches[rows[i]];
        norms[i] = sketch.size.norm, scales[i] = sketch.size.scale;
        return sketch;
    }
};

#if defined(__AVX512F__)

// Four rows share a vector, 16 bits of each lane a row, and the lanes are added up afterwards, so
// that the loop which waits for memory has no long chain in it.
struct MismatchCounter {
    QueryPlanes query;

    void set(const Residual& residual) { query.set(residual); }

    void count(const Sketch* sketches, const Row* rows, size_t size, MismatchBlock& out) const {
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

// There is no vector popcount, and the scalar one makes a query 5 to 12% slower on a Zen 1. So
// sixteen sketches are transposed, until each half of a vector holds the same byte of all of them,
// and every four bits are looked up in a table made for the query. They go four at a time into
// columns, and then a column at a time, which fits the registers.
struct MismatchCounter {
    // A column is two runs of four bytes of a sketch, one for each half of a vector.
    static constexpr size_t COLUMNS = SKETCH_WORDS;
    static constexpr uint8_t RUNS[COLUMNS][2] = {{0, 4},  {1, 5},  {2, 6},  {3, 7},
                                                 {8, 12}, {9, 13}, {10, 11}};
    using Columns = __m256i[COLUMNS][4];  // [column][four sketches], byte by byte

    QueryPlanes query;
    Bytes tables[COLUMNS][4][2];  // [column][byte][low or high bits]

    static Bytes look_up(Bytes table, Bytes places) {
        return (Bytes)_mm256_shuffle_epi8((__m256i)table, (__m256i)places);
    }

    void set(const Residual& residual) {
        query.set(residual);
        const Bytes values = lane_numbers<Bytes>() & 15;
        const Bytes ones = (values & 1) + (values >> 1 & 1) + (values >> 2 & 1) + (values >> 3);
        for (size_t column = 0; column < COLUMNS; ++column) {
            Bytes nibbles[PLANES];  // a run's four low ones, and then its high ones
            for (size_t plane = 0; plane < PLANES; ++plane) {
                const auto* runs = reinterpret_cast<const uint32_t*>(query.planes[plane]);
                const uint32_t a = runs[RUNS[column][0]], b = runs[RUNS[column][1]];
                nibbles[plane] = (Bytes)Uints{a, a >> 4, 0, 0, b, b >> 4, 0, 0} & 15;
            }
            for (uint8_t i = 0; i < 8; ++i) {
                Bytes sum{};
                for (size_t plane = PLANES; plane-- > 0;)
                    sum += sum + look_up(ones, values ^ look_up(nibbles[plane], Bytes{} + i));
                tables[column][i % 4][i / 4] = sum;
            }
        }
    }

    // Puts four sketches in their place in the columns, and writes their sizes.
    static void split(const Sketch* sketches, const Row* rows, Columns& columns, size_t place,
                      float* norms, float* scales) {
        __m256i front[4], back[4];
        for (size_t i = 0; i < 4; ++i) {
            const uint64_t* signs = sketches[rows[i]].signs;
            front[i] = load<__m256i>(signs), back[i] = load<__m256i>(signs + 4);
        }
        const auto put = [&](size_t column, __m256i a, __m256i b) {
            columns[column][place] = _mm256_unpacklo_epi16(a, b);
            columns[column + 1][place] = _mm256_unpackhi_epi16(a, b);
        };
        put(0, _mm256_unpacklo_epi8(front[0], front[1]), _mm256_unpacklo_epi8(front[2], front[3]));
        put(2, _mm256_unpackhi_epi8(front[0], front[1]), _mm256_unpackhi_epi8(front[2], front[3]));
        put(4, _mm256_unpacklo_epi8(back[0], back[1]), _mm256_unpacklo_epi8(back[2], back[3]));
        // The last column's runs share their vectors with the sizes, so they go as whole words.
        const __m256i a = _mm256_unpackhi_epi32(back[0], back[1]),
                      b = _mm256_unpackhi_epi32(back[2], back[3]);
        const __m256i low = _mm256_unpacklo_epi64(a, b), high = _mm256_unpackhi_epi64(a, b);
        store(norms, _mm256_extracti128_si256(low, 1));
        store(scales, _mm256_extracti128_si256(high, 1));
        const Bytes lanes = lane_numbers<Bytes>() & 15;
        columns[6][place] =
            (__m256i)look_up((Bytes)_mm256_inserti128_si256(low, _mm256_castsi256_si128(high), 1),
                             lanes % 4 * 4 + lanes / 4);
    }

    // Each of the sixteen's mismatches in two bytes of a column, by run: at most 16 * TOP_LEVEL.
    Ushorts by_pair(size_t column, size_t first, __m256i a, __m256i b) const {
        const auto by_byte = [&](size_t byte, __m256i bytes) {
            const Bytes* table = tables[column][byte];
            return look_up(table[0], (Bytes)bytes & 15) + look_up(table[1], (Bytes)bytes >> 4);
        };
        return (Ushorts)(by_byte(first, _mm256_unpacklo_epi64(a, b)) +
                         by_byte(first + 1, _mm256_unpackhi_epi64(a, b)));
    }

    void count(const Sketch* sketches, const Row* rows, size_t size, MismatchBlock& out) const {
        for (size_t first = 0; first < size; first += 16) {
            Columns columns;
            // Sixteen later rows are fetched among the work: in one burst they would stall.
            const Row* later = rows + first + SCREEN_AHEAD;
            const auto fetch = [&](size_t count) {
                for (size_t i = 0; i < count; ++i) prefetch(sketches + *later++);
            };
#pragma GCC unroll 1
            for (size_t place = 0; place < 4; ++place) {
                const size_t at = first + 4 * place;
                fetch(2);
                split(sketches, rows + at, columns, place, out.norms + at, out.scales + at);
            }
            fetch(1);
            Ushorts both{}, odd{};  // `both` adds the even rows and 256 times the odd ones
#pragma GCC unroll 1
            for (size_t column = 0; column < COLUMNS; ++column) {
                fetch(1);
                const __m256i* v = columns[column];
                const Ushorts low = by_pair(column, 0, _mm256_unpacklo_epi32(v[0], v[1]),
                                            _mm256_unpacklo_epi32(v[2], v[3]));
                const Ushorts high = by_pair(column, 2, _mm256_unpackhi_epi32(v[0], v[1]),
                                             _mm256_unpackhi_epi32(v[2], v[3]));
                both += low + high, odd += (low >> 8) + (high >> 8);
            }
            const __m256i even = (__m256i)(both - (odd << 8));
            const auto add_halves = [&](size_t at, __m256i sums) {
                store(out.mismatches + at, _mm_add_epi16(_mm256_castsi256_si128(sums),
                                                         _mm256_extracti128_si256(sums, 1)));
            };
            add_halves(first, _mm256_unpacklo_epi16(even, (__m256i)odd));
            add_halves(first + 8, _mm256_unpackhi_epi16(even, (__m256i)odd));
        }
    }
};

#elif defined(ORTHOPLEX_NEON)

// Bits are counted by the byte. A sketch is four vectors, so the first three planes fit in bytes:
// at most 4 * 8 * (1 + 2 + 4).
struct MismatchCounter {
    QueryPlanes query;

    void set(const Residual& residual) { query.set(residual); }

    void count(const Sketch* sketches, const Row* rows, size_t size, MismatchBlock& out) const {
        static_assert(PLANES == 4 && SKETCH_WORDS == 7);
        using Line = std::array<uint8x16_t, 4>;
        const auto planes = load<std::array<Line, PLANES> >(query.planes);
        for (size_t i = 0; i < size; ++i) {
            const uint64_t* words = out.visit(sketches, rows, i).signs;
            const Line signs{load<uint8x16_t>(words), load<uint8x16_t>(words + 2),
                             load<uint8x16_t>(words + 4),
                             vcombine_u8(load<uint8x8_t>(words + 6), vdup_n_u8(0))};
            const auto by_byte = [&](const Line& plane) {
                return (vcntq_u8(signs[0] ^ plane[0]) + vcntq_u8(signs[1] ^ plane[1])) +
                       (vcntq_u8(signs[2] ^ plane[2]) + vcntq_u8(signs[3] ^ plane[3]));
            };
            const uint8x16_t low = by_byte(planes[0]) + vshlq_n_u8(by_byte(planes[1]), 1) +
                                   vshlq_n_u8(by_byte(planes[2]), 2);
            const uint16x8_t high = vshlq_n_u16(vpaddlq_u8(by_byte(planes[3])), 3);
            out.mismatches[i] = vaddvq_u16(vpadalq_u8(high, low));
        }
    }
};

#else

// One scalar popcount a word.
struct MismatchCounter {
    QueryPlanes query;

    void set(const Residual& residual) { query.set(residual); }

    void count(const Sketch* sketches, const Row* rows, size_t size, MismatchBlock& out) const {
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

// Calls take(i, product, norm) for each row, with its estimated product with the query. SCREEN_PAD
// valid rows must follow the last.
template <class Take>
void estimate_products(const MismatchCounter& counter, const Sketch* sketches, const Row* rows,
                       size_t count, Take take) {
    for (size_t i = 0; i < std::min(count, SCREEN_AHEAD); ++i) prefetch(sketches + rows[i]);
    const float gain = counter.query.gain;
    for (size_t first = 0; first < count; first += SCREEN_BLOCK) {
        const size_t size = std::min(SCREEN_BLOCK, count - first);
        MismatchBlock block;
        counter.count(sketches, rows + first, size, block);
        for (size_t i = 0; i < size; ++i) {
            const int agreement = TOP_LEVEL * int(SKETCH_BITS) - 2 * block.mismatches[i];
            take(first + i, float(agreement) * block.scales[i] * gain, block.norms[i]);
        }
    }
}

}  // namespace orthoplex::ISA
