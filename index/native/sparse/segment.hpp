// The posting lists of some consecutive rows: for each term, the rows that have it and their
// values.
//
// A term is an index of a sparse vector, or the number of a word. A segment never changes, and
// never crosses a multiple of SEGMENT_ROWS, so a posting holds only the low 16 bits of its row.
#pragma once

#include <cstring>
#include <stdexcept>
#include <vector>

#include "simd/row_set.hpp"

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

// What a segment is made from.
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

// Values that something else owns.
template <class T>
struct Span {
    const T* start = nullptr;
    size_t count = 0;

    const T* data() const { return start; }
    size_t size() const { return count; }
    bool empty() const { return !count; }
    const T& operator[](size_t at) const { return start[at]; }
};

template <class T>
using Owned = std::vector<T>;

// All of a segment. It is worked out in `Owned` lists, and searched in `Span`s of one block.
template <template <class> class List>
struct Contents {
    size_t first = 0, stop = 0;  // its rows
    size_t is_text = 0;          // values are counts of words, and a row's length is their sum
    size_t total_length = 0, rows_with_terms = 0, shift = 0;
    List<Term> terms;
    List<uint32_t> starts;
    List<Slot> slots;  // followed by SLOTS_PAD zeros
    List<uint8_t> bytes;
    List<float> floats;  // this or `bytes` is empty
    List<Extremes> extremes;
    List<uint32_t> lengths;    // of each row of a text, from `first` on
    List<uint32_t> directory;  // the first list whose term >> shift is at least this
    List<uint32_t> long_lists;
    List<uint64_t> bits;
    List<uint16_t> before;

    // In the order in which a block holds them.
    template <class OnNumber, class OnList>
    void each(OnNumber number, OnList list) {
        for (size_t* at : {&first, &stop, &is_text, &total_length, &rows_with_terms, &shift})
            number(*at);
        list(terms), list(starts), list(slots), list(bytes), list(floats), list(extremes);
        list(lengths), list(directory), list(long_lists), list(bits), list(before);
    }

    static void check_rows(size_t first_row, size_t stop_row) {
        require(first_row < stop_row && stop_row <= std::numeric_limits<Row>::max() &&
                    first_row / SEGMENT_ROWS == (stop_row - 1) / SEGMENT_ROWS,
                "a segment's rows are out of range");
    }

    size_t size() const { return starts[starts.size() - 1]; }     // in postings
    size_t base() const { return first - first % SEGMENT_ROWS; }  // the row of slot 0
    size_t first_slot() const { return first % SEGMENT_ROWS; }
    size_t first_word() const { return first_slot() / 64; }
    size_t words() const { return (stop + 63) / 64 - first / 64; }  // of a bitmap of its rows

    bool is_long(size_t list) const {
        const size_t count = starts[list + 1] - starts[list];
        return count >= BITMAP_LEAST && count * BITMAP_SHARE >= stop - first;
    }
};

// Works out a segment from its postings. Throws unless they are well formed.
class Packer : Contents<Owned> {
   public:
    Packer(size_t first_row, size_t stop_row, bool text, Postings postings) {
        first = first_row, stop = stop_row, is_text = text;
        check(postings);
        terms = std::move(postings.terms), starts = std::move(postings.starts);
        slots = std::move(postings.slots), floats = std::move(postings.values);
        if (is_text) measure_rows();
        find_extremes();
        make_directory();
        make_bitmaps();
        narrow_values();
        slots.resize(size() + SLOTS_PAD);
    }

    // Each number as a word, and each list as its length and then its values in whole words.
    std::vector<uint64_t> block() {
        const auto words_of = [](auto& list) { return (list.size() * sizeof list[0] + 7) / 8; };
        size_t total = 0;
        each([&](uint64_t) { ++total; }, [&](auto& list) { total += 1 + words_of(list); });
        std::vector<uint64_t> made(total);
        uint64_t* at = made.data();
        each([&](uint64_t number) { *at++ = number; },
             [&](auto& list) {
                 *at++ = list.size();
                 if (!list.empty()) std::memcpy(at, list.data(), list.size() * sizeof list[0]);
                 at += words_of(list);
             });
        return made;
    }

   private:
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
        while (size_t(terms.back()) >> shift > terms.size() / 2) ++shift;
        directory.resize((size_t(terms.back()) >> shift) + 2);
        for (Term term : terms) ++directory[(size_t(term) >> shift) + 1];
        for (size_t at = 1; at < directory.size(); ++at) directory[at] += directory[at - 1];
    }

    void make_bitmaps() {
        for (size_t list = 0; list < terms.size(); ++list)
            if (is_long(list)) long_lists.push_back(list);
        bits.resize(long_lists.size() * words()), before.resize(bits.size());
        size_t word = 0;
        for (size_t list : long_lists) {
            for (size_t at = starts[list]; at < starts[list + 1]; ++at)
                bits[word + slots[at] / 64 - first_word()] |= uint64_t(1) << slots[at] % 64;
            for (size_t end = word + words(), count = 0; word < end; ++word)
                before[word] = count, count += __builtin_popcountll(bits[word]);
        }
    }

    void narrow_values() {
        size_t wide = 0;
        for (float value : floats) {
            const float clamped = std::min(std::max(value, 1.f), 255.f);
            wide += value != float(int(clamped));
        }
        if (wide) return;
        bytes.assign(floats.begin(), floats.end());
        floats = std::vector<float>();
    }
};

class Segment : public Contents<Span> {
   public:
    Span<uint64_t> block;

    Segment(size_t first_row, size_t stop_row, bool text, Postings postings)
        : owned_(Packer(first_row, stop_row, text, std::move(postings)).block()) {
        read({owned_.data(), owned_.size()});
    }

    // On another's `block`, which must outlive it. Only lengths are checked, so that it may be in a
    // file that is not read until it is searched. Whoever stores a block adds a checksum.
    explicit Segment(Span<uint64_t> given) { read(given); }

    Segment(Segment&&) = default;  // a copy would point into the original

    Values values() const { return {bytes.empty() ? nullptr : bytes.data(), floats.data()}; }

    const Slot* begin(size_t list) const { return &slots[starts[list]]; }

    // The number of a term's list, or NO_LIST.
    size_t find(Term term) const {
        const size_t bucket = size_t(term) >> shift;
        if (bucket + 1 >= directory.size()) return NO_LIST;
        const Term* end = terms.data() + directory[bucket + 1];
        const Term* found = std::lower_bound(terms.data() + directory[bucket], end, term);
        return found != end && *found == term ? found - terms.data() : NO_LIST;
    }

    // The list's bitmap, whose pointers are null if it has none.
    Bitmap bitmap(size_t list) const {
        if (!is_long(list)) return {};
        const uint32_t* lists = long_lists.data();
        const size_t at = std::lower_bound(lists, lists + long_lists.size(), list) - lists;
        return {&bits[at * words()], &before[at * words()]};
    }

   private:
    std::vector<uint64_t> owned_;

    void read(Span<uint64_t> given) {
        block = given;
        size_t at = 0;
        const auto next = [&] {
            require(at < block.size(), "a segment is cut short");
            return block[at++];
        };
        each([&](size_t& number) { number = next(); },
             [&](auto& list) {
                 const size_t count = next(), each_bytes = sizeof *list.start;
                 require(count <= (block.size() - at) * 8 / each_bytes, "a segment is cut short");
                 list = {reinterpret_cast<decltype(list.start)>(block.data() + at), count};
                 at += (count * each_bytes + 7) / 8;
             });
        check_rows(first, stop);
        require(starts.size() == terms.size() + 1 && slots.size() == size() + SLOTS_PAD &&
                    bytes.size() + floats.size() == size() && extremes.size() == terms.size() &&
                    lengths.size() == (is_text ? stop - first : 0) && shift < 64,
                "a segment's arrays differ in length");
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
