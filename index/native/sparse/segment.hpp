// The posting lists of some consecutive rows: for each term, the rows that have it and their
// values.
//
// A term is an index of a sparse vector, or the number of a word. A segment never changes, and
// never crosses a multiple of SEGMENT_ROWS, so a posting holds only the low 16 bits of its row.
#pragma once

#include <stdexcept>
#include <vector>

#include "simd/lanes.hpp"

namespace orthoplex::ISA::sparse {

using Term = uint32_t;
using Slot = uint16_t;  // a row's low bits

constexpr size_t SEGMENT_ROWS = size_t(1) << 16;
constexpr size_t SLOTS_PAD = 16;  // a seek compares this many slots at once, even at a list's end
// A list with one row in this many also gets a bitmap, which then takes 5 bytes a posting at most.
constexpr size_t BITMAP_SHARE = 32;
constexpr size_t BITMAP_LEAST = 64;   // postings; a shorter list is two cache lines
constexpr float MAX_COUNT = 1 << 24;  // of a word in a text; a float holds no higher count exactly
constexpr size_t NO_LIST = size_t(-1);  // what find() gives for a term that no row has

inline void require(bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(what);
}

inline bool has_bit(const uint64_t* bits, size_t at) { return bits[at / 64] >> (at % 64) & 1; }

// What a segment is made from, and saved as.
struct Postings {
    std::vector<Term> terms;       // ascending
    std::vector<uint32_t> starts;  // where each term's postings begin, and where the last ones end
    std::vector<Slot> slots;       // ascending within a list
    std::vector<float> values;
};

// The values of a segment's postings: bytes if all are whole numbers that fit, else floats.
struct Values {
    const uint8_t* bytes;
    const float* floats;

    float operator[](size_t at) const { return bytes ? float(bytes[at]) : floats[at]; }
};

// What limits the scores of a list.
struct Extremes {
    float highest;  // value
    float lowest;   // value; or in a text, the least length of a row over the term's count in it
};

// A long list as one bit a row. Both pointers start at the segment's first word.
struct Bitmap {
    const uint64_t* bits = nullptr;
    const uint16_t* before = nullptr;  // how many bits are set in the earlier words
};

class Segment {
   public:
    const size_t first, stop;  // its rows
    const bool is_text;        // values are counts of words, and a row's length is their sum
    std::vector<Term> terms;
    std::vector<uint32_t> starts;
    std::vector<Slot> slots;  // followed by SLOTS_PAD zeros
    std::vector<uint8_t> bytes;
    std::vector<float> floats;  // this or `bytes` is empty
    std::vector<Extremes> extremes;
    std::vector<uint32_t> lengths;  // of each row of a text, from `first` on
    uint64_t total_length = 0;
    size_t rows_with_terms = 0;

    // Throws unless `postings` are well formed, so that nothing else has to check them.
    Segment(size_t first_row, size_t stop_row, bool text, Postings postings)
        : first(first_row), stop(stop_row), is_text(text) {
        check(postings);
        terms = std::move(postings.terms), starts = std::move(postings.starts);
        slots = std::move(postings.slots), floats = std::move(postings.values);
        if (is_text) measure_rows();
        find_extremes();
        make_directory();
        make_bitmaps();
        narrow_values();
        slots.reserve(size() + SLOTS_PAD), slots.resize(size() + SLOTS_PAD);
        terms.shrink_to_fit(), starts.shrink_to_fit(), slots.shrink_to_fit();
    }

    static void check_rows(size_t first_row, size_t stop_row) {
        require(first_row < stop_row && stop_row <= std::numeric_limits<Row>::max() &&
                    first_row / SEGMENT_ROWS == (stop_row - 1) / SEGMENT_ROWS,
                "a segment's rows are out of range");
    }

    size_t size() const { return starts.back(); }                 // in postings
    size_t base() const { return first - first % SEGMENT_ROWS; }  // the row of slot 0
    size_t first_slot() const { return first % SEGMENT_ROWS; }
    size_t first_word() const { return first_slot() / 64; }
    size_t words() const { return (stop + 63) / 64 - first / 64; }  // of a bitmap of its rows
    Values values() const { return {bytes.empty() ? nullptr : bytes.data(), floats.data()}; }

    // The number of a term's list, or NO_LIST.
    size_t find(Term term) const {
        const size_t bucket = size_t(term) >> shift_;
        if (bucket + 1 >= directory_.size()) return NO_LIST;
        const Term *begin = terms.data() + directory_[bucket],
                   *end = terms.data() + directory_[bucket + 1];
        const Term* found = std::lower_bound(begin, end, term);
        return found != end && *found == term ? found - terms.data() : NO_LIST;
    }

    // The list's bitmap, whose pointers are null if it has none.
    Bitmap bitmap(size_t list) const {
        if (!is_long(list)) return {};
        const size_t at =
            std::lower_bound(long_lists_.begin(), long_lists_.end(), list) - long_lists_.begin();
        return {&bits_[at * words()], &before_[at * words()]};
    }

    size_t nbytes() const {
        const auto total = [](const auto&... all) {
            return (... + (all.capacity() * sizeof all[0]));
        };
        return total(terms, starts, slots, bytes, floats, extremes, lengths, directory_,
                     long_lists_, bits_, before_);
    }

   private:
    std::vector<uint32_t> directory_;  // the first list whose term >> shift_ is at least this
    size_t shift_ = 0;
    std::vector<uint32_t> long_lists_;
    std::vector<uint64_t> bits_;
    std::vector<uint16_t> before_;

    void check(const Postings& given) const {
        check_rows(first, stop);
        const size_t lists = given.terms.size();
        require(given.starts.size() == lists + 1 && given.starts[0] == 0 &&
                    given.starts[lists] == given.slots.size() &&
                    given.values.size() == given.slots.size(),
                "a segment's arrays differ in length");
        for (size_t list = 0; list < lists; ++list) {
            const size_t begin = given.starts[list], end = given.starts[list + 1];
            require(begin < end && end <= given.slots.size(), "a posting list is out of range");
            require(list == 0 || given.terms[list - 1] < given.terms[list], "terms do not ascend");
            bool ascend =
                given.slots[begin] >= first_slot() && base() + given.slots[end - 1] < stop;
            for (size_t at = begin + 1; at < end; ++at)
                ascend &= given.slots[at - 1] < given.slots[at];
            require(ascend, "a posting list's rows are out of order or of range");
        }
        const float most = is_text ? MAX_COUNT : std::numeric_limits<float>::max();
        const float least = is_text ? 1 : -most;
        size_t wrong = 0;
        for (float value : given.values) wrong += !((value >= least) & (value <= most));
        require(!wrong, "a posting's value is out of range");
    }

    void measure_rows() {
        lengths.resize(stop - first);
        for (size_t at = 0; at < size(); ++at)
            lengths[slots[at] - first_slot()] += uint32_t(floats[at]);
        for (uint32_t length : lengths) total_length += length, rows_with_terms += length > 0;
    }

    void find_extremes() {
        constexpr float ROUND_DOWN = 1 - 0x1p-21f;  // more than a conversion and a division lose
        extremes.resize(terms.size());
        for (size_t list = 0; list < terms.size(); ++list) {
            float highest = -INF, lowest = INF;
            for (size_t at = starts[list]; at < starts[list + 1]; ++at) {
                const float value = floats[at];
                highest = std::max(highest, value);
                lowest = std::min(
                    lowest, is_text ? float(lengths[slots[at] - first_slot()]) / value : value);
            }
            extremes[list] = {highest, is_text ? lowest * ROUND_DOWN : lowest};
        }
    }

    void make_directory() {
        if (terms.empty()) return;
        while (size_t(terms.back()) >> shift_ > terms.size() / 2) ++shift_;
        directory_.resize((size_t(terms.back()) >> shift_) + 2);
        for (Term term : terms) ++directory_[(size_t(term) >> shift_) + 1];
        for (size_t at = 1; at < directory_.size(); ++at) directory_[at] += directory_[at - 1];
    }

    bool is_long(size_t list) const {
        const size_t count = starts[list + 1] - starts[list];
        return count >= BITMAP_LEAST && count * BITMAP_SHARE >= stop - first;
    }

    void make_bitmaps() {
        for (size_t list = 0; list < terms.size(); ++list)
            if (is_long(list)) long_lists_.push_back(list);
        bits_.resize(long_lists_.size() * words()), before_.resize(bits_.size());
        size_t word = 0;
        for (size_t list : long_lists_) {
            for (size_t at = starts[list]; at < starts[list + 1]; ++at)
                bits_[word + slots[at] / 64 - first_word()] |= uint64_t(1) << slots[at] % 64;
            for (size_t end = word + words(), count = 0; word < end; ++word)
                before_[word] = count, count += __builtin_popcountll(bits_[word]);
        }
    }

    void narrow_values() {
        size_t wide = 0;
        for (float value : floats) {
            const float clamped = std::min(std::max(value, 1.f), 255.f);
            wide += value != float(int(clamped));
        }
        if (wide) return floats.shrink_to_fit();
        bytes.assign(floats.begin(), floats.end());
        floats = std::vector<float>();
    }
};

using Segments = std::vector<const Segment*>;  // each begins where the one before it stops

inline void check_adjacent(const Segments& segments) {
    for (size_t at = 0; at < segments.size(); ++at)
        require(segments[at] && (at == 0 || (segments[at]->first == segments[at - 1]->stop &&
                                             segments[at]->is_text == segments[0]->is_text)),
                "the segments do not follow one another");
}

}  // namespace orthoplex::ISA::sparse
