// Texts that stand one after another in an array, each with a checksum. See text_list.py in
// database/arrays. It makes Python objects, so it keeps the GIL.
#pragma once

#include <algorithm>
#include <cstring>
#include <string_view>
#include <vector>

#include "bindings/arrays.hpp"

namespace orthoplex::ISA {

constexpr unsigned CHECK_BITS = 24;  // as in text_list.py

// Each step is one to one in the sum and in the word, so no change within a word cancels itself.
// An empty text does not get 0, so that a page of zeros fails.
inline uint64_t checksum(std::string_view text) {
    constexpr uint64_t GOLDEN = 0x9e3779b97f4a7c15;  // 2^64 over the golden ratio, which is odd
    const auto mixed = [](uint64_t sum) { return sum *= GOLDEN, sum ^ sum >> 32; };
    uint64_t sum = mixed(text.size() + 1), last = 0;
    size_t at = 0;
    for (; at + 8 <= text.size(); at += 8) sum = mixed(sum ^ load<uint64_t>(&text[at]));
    for (; at < text.size(); ++at) last = last << 8 | uint8_t(text[at]);
    return mixed(sum ^ last) * GOLDEN >> (64 - CHECK_BITS);
}

// Writes where each text will end, if they follow `used` bytes, and below that its checksum.
// Returns the length of the longest.
inline size_t mark_ends(const std::vector<nb::bytes>& texts, size_t used, Array<uint64_t> ends) {
    uint64_t* end = values_of(ends, texts.size(), "ends");
    size_t longest = 0;
    for (const nb::bytes& text : texts) {
        used += text.size(), longest = std::max(longest, text.size());
        *end++ = used << CHECK_BITS | checksum({text.c_str(), text.size()});
    }
    return longest;
}

class Texts {
   public:
    // Text i stops at `ends[i + 1]`, and starts where the one before it stops. Reading one that
    // fails its checksum raises `damaged`.
    Texts(Array<const uint64_t> ends, Array<const uint8_t> bytes, nb::object damaged)
        : ends_(ends),
          bytes_(bytes),
          count_(ends.size() - 1),
          size_(bytes.size()),
          damaged_(damaged) {
        if (!ends.size()) throw nb::value_error("the ends of the texts are unusable");
    }

    nb::list take(const std::vector<size_t>& rows) const {
        return listed(rows, PyBytes_FromStringAndSize);
    }

    nb::list decoded(const std::vector<size_t>& rows) const {
        return listed(rows, PyUnicode_FromStringAndSize);
    }

    nb::bytes json_array(Array<const int64_t> given) const {
        const std::vector<size_t> rows(given.data(), given.data() + given.size());
        size_t size = 1 + std::max<size_t>(rows.size(), 1);
        for (size_t row : rows) size += fetched(row).size();
        PyObject* array = PyBytes_FromStringAndSize(nullptr, size);
        if (!array) throw nb::python_error();
        const nb::bytes owned = nb::steal<nb::bytes>(array);
        char *const first = PyBytes_AsString(array), *to = first;
        for (size_t row : rows) {
            const std::string_view text = checked(row);
            *to++ = ',', to = std::copy(text.begin(), text.end(), to);
        }
        first[0] = '[', first[size - 1] = ']';
        return owned;
    }

    // The places in `rows` of the `count` least texts, in the order of their bytes.
    std::vector<size_t> least(Array<const int64_t> rows, size_t count) const {
        std::vector<std::pair<std::string_view, size_t>> kept;  // a heap, with the last on top
        for (size_t place = 0, end = count ? rows.size() : 0; place < end; ++place) {
            const std::string_view text = in_turn(rows, place);
            if (kept.size() == count) {
                if (text >= kept.front().first) continue;
                std::pop_heap(kept.begin(), kept.end());
                kept.pop_back();
            }
            kept.emplace_back(text, place);
            std::push_heap(kept.begin(), kept.end());
        }
        std::sort_heap(kept.begin(), kept.end());
        std::vector<size_t> places;
        for (const auto& entry : kept) places.push_back(entry.second);
        return places;
    }

    // Sets `found` for each row whose text holds `part`.
    void containing(Array<const int64_t> rows, nb::bytes part, Array<bool> found) const {
        bool* marks = values_of(found, rows.size(), "found");
        const std::string_view sought(part.c_str(), part.size());
        for (size_t place = 0; place < rows.size(); ++place)
            marks[place] = sought.empty() || holds(in_turn(rows, place), sought);
    }

    // `rows`, with each text's last row below `size` in place of a negative one, if a table has it.
    // The tables are those of text_table.py, oldest first.
    std::vector<int64_t> last_rows(const std::vector<Array<const uint64_t>>& tables,
                                   const std::vector<nb::bytes>& texts,
                                   const std::vector<uint64_t>& hashes, std::vector<int64_t> rows,
                                   uint32_t size) const {
        if (hashes.size() != texts.size() || rows.size() != texts.size())
            throw nb::value_error("each text needs a hash and a row");
        std::vector<size_t> stops(texts.size());
        for (auto table = tables.rbegin(); table != tables.rend(); ++table) {
            const uint64_t* const keys = table->data();
            for (uint64_t hash : hashes)
                __builtin_prefetch(keys + likely_place(hash, table->size()));
            const auto alike = [&](size_t i) {  // the key before its stop may be the text's
                return rows[i] < 0 && stops[i] && keys[stops[i] - 1] >> 32 == hashes[i] >> 32;
            };
            for (size_t i = 0; i < texts.size(); ++i) {
                stops[i] = count_below(keys, table->size(), hashes[i] >> 32 << 32 | size);
                if (alike(i)) prefetch(ends_.data() + uint32_t(keys[stops[i] - 1]));
            }
            for (size_t i = 0; i < texts.size(); ++i)
                if (alike(i)) fetched(uint32_t(keys[stops[i] - 1]));
            for (size_t i = 0; i < texts.size(); ++i)
                while (alike(i)) {
                    const std::string_view text(texts[i].c_str(), texts[i].size());
                    if (const uint32_t row = keys[--stops[i]]; checked(row) == text) rows[i] = row;
                }
        }
        return rows;
    }

   private:
    static constexpr size_t AHEAD = 16, AHEAD_BYTES = 512;  // texts being fetched; of each

    // The text of rows[place], for a loop over the places.
    std::string_view in_turn(const Array<const int64_t>& rows, size_t place) const {
        const int64_t* const row = rows.data();
        const size_t count = rows.size();
        if (place + 2 * AHEAD < count) prefetch(ends_.data() + row[place + 2 * AHEAD]);
        for (size_t i = place ? place + AHEAD : 0; i <= place + AHEAD && i < count; ++i)
            fetched(row[i]);
        return checked(row[place]);
    }

    // As memmem, which prepares a table for each text. A vector's worth of places are tried at
    // once, by four bytes of the part: not its first and last, which are often spaces.
    bool holds(std::string_view text, std::string_view part) const {
        const size_t size = part.size();
        const char* const end = reinterpret_cast<const char*>(bytes_.data()) + size_;
        if (size < 3 || size > LINE || size_t(end - text.data()) < text.size() + VECTOR_BYTES)
            return memmem(text.data(), text.size(), part.data(), size);
        for (size_t at = 0; at + size <= text.size(); at += VECTOR_BYTES) {
            Bytes apart{};
            for (const size_t i : {size_t(1), size_t(2), size - 3, size - 2})
                apart |= load<Bytes>(&text[at + i]) ^ uint8_t(part[i]);
            for (uint64_t left = nonzero_bits((Bytes)(apart == 0)); left; left &= left - 1)
                if (text.substr(std::min(at + __builtin_ctzll(left), text.size()), size) == part)
                    return true;
        }
        return false;
    }

    // Hashes are spread evenly, so one's value tells about where it stands among sorted ones.
    static size_t likely_place(uint64_t hash, size_t count) { return (hash >> 32) * count >> 32; }

    static size_t count_below(const uint64_t* keys, size_t count, uint64_t bound) {
        size_t low = likely_place(bound, count), high = low;
        for (size_t step = 8; low && keys[low - 1] >= bound; step *= 2)
            high = low, low -= std::min(low, step);
        for (size_t step = 8; high < count && keys[high] < bound; step *= 2)
            low = high, high = std::min(count, high + step);
        return std::lower_bound(keys + low, keys + high, bound) - keys;
    }

    nb::list listed(const std::vector<size_t>& rows,
                    PyObject* (*make)(const char*, Py_ssize_t)) const {
        for (size_t row : rows) fetched(row);
        nb::list texts;
        for (size_t row : rows) {
            const std::string_view text = checked(row);
            PyObject* made = make(text.data(), text.size());
            if (!made) throw nb::python_error();
            texts.append(nb::steal(made));
        }
        return texts;
    }

    // Within the bytes, even if the ends are damaged. A query's hits are far apart, so it starts
    // fetching the text.
    std::string_view fetched(size_t row, size_t ahead_bytes = AHEAD_BYTES) const {
        if (row >= count_) throw nb::index_error("there is no such text");
        const auto end = [&](size_t i) {
            return std::min<size_t>(ends_.data()[i] >> CHECK_BITS, size_);
        };
        const char* start = reinterpret_cast<const char*>(bytes_.data()) + end(row);
        const size_t size = std::max(end(row), end(row + 1)) - end(row);
        prefetch(start, std::min(size, ahead_bytes));
        return {start, size};
    }

    std::string_view checked(size_t row) const {
        const std::string_view text = fetched(row, 0);
        if (checksum(text) == ends_.data()[row + 1] % (1 << CHECK_BITS)) return text;
        PyErr_SetString(damaged_.ptr(), "an id or some metadata fails its checksum");
        throw nb::python_error();
    }

    Array<const uint64_t> ends_;
    Array<const uint8_t> bytes_;
    size_t count_, size_;  // of the texts; of their bytes
    nb::object damaged_;
};

}  // namespace orthoplex::ISA
