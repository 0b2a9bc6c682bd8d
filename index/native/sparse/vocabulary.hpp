// Numbers words in the order in which they are first seen. It only grows.
#pragma once

#include <random>
#include <string>
#include <string_view>

#include "sparse/segment.hpp"

namespace orthoplex::ISA::sparse {

constexpr Term UNKNOWN = Term(-1);  // no word has this number

class Vocabulary {
   public:
    size_t size() const { return ends_.size() - 1; }

    std::string_view word(Term term) const {
        return {text_.data() + ends_[term], ends_[term + 1] - ends_[term]};
    }

    Term find(std::string_view wanted) const { return table_[place(wanted, hash(wanted))].term; }

    Term add(std::string_view wanted) {
        const uint32_t code = hash(wanted);
        Cell& cell = table_[place(wanted, code)];
        if (cell.term != UNKNOWN) return cell.term;
        const size_t end = text_.size() + wanted.size();
        require(end < UNKNOWN, "a field has over 4 GiB of words");
        // Room comes first, so that a lack of memory leaves everything as it was.
        if (ends_.size() == ends_.capacity()) ends_.reserve(2 * ends_.size());
        if (end > text_.capacity()) text_.reserve(end + end / 2);
        if (size() * 4 >= table_.size() * 3) return grow(), add(wanted);
        cell = {code, Term(size())};
        text_.append(wanted), ends_.push_back(end);
        return cell.term;
    }

    size_t nbytes() const {
        return text_.capacity() + ends_.capacity() * sizeof ends_[0] + table_.size() * sizeof(Cell);
    }

   private:
    struct Cell {
        uint32_t code = 0;
        Term term = UNKNOWN;
    };

    std::string text_;
    std::vector<uint32_t> ends_{0};
    std::vector<Cell> table_ = std::vector<Cell>(16);  // linear probing; a power of two

    // Multiplies and folds, 8 bytes at a time. The keys are random, so that nobody can choose words
    // that collide; the numbers of the words do not depend on them.
    static uint32_t hash(std::string_view text) {
        static const std::array<uint64_t, 2> keys = [] {
            std::random_device device;
            const auto draw = [&] { return uint64_t(device()) << 32 | device() | 1; };
            return std::array<uint64_t, 2>{draw(), draw()};
        }();
        const auto mixed = [&](uint64_t value) {
            const __uint128_t product = __uint128_t(value) * keys[1];
            return uint64_t(product) ^ uint64_t(product >> 64);
        };
        uint64_t state = mixed(keys[0] + text.size());
        const char* at = text.data();
        size_t left = text.size();
        for (; left > 8; at += 8, left -= 8) state = mixed(state ^ load<uint64_t>(at));
        uint64_t last = 0;
        if (left >= 4) last = uint64_t(load<uint32_t>(at)) << 32 | load<uint32_t>(at + left - 4);
        else if (left)
            last = uint8_t(at[0]) << 16 | uint8_t(at[left / 2]) << 8 | uint8_t(at[left - 1]);
        return mixed(mixed(state ^ last));
    }

    // The word's cell, or the empty one where it would go.
    size_t place(std::string_view wanted, uint32_t code) const {
        for (size_t mask = table_.size() - 1, at = code & mask;; at = (at + 1) & mask) {
            const Cell cell = table_[at];
            if (cell.term == UNKNOWN || (cell.code == code && word(cell.term) == wanted)) return at;
        }
    }

    void grow() {
        std::vector<Cell> larger(2 * table_.size());
        const size_t mask = larger.size() - 1;
        for (const Cell& cell : table_) {
            if (cell.term == UNKNOWN) continue;
            size_t at = cell.code & mask;
            while (larger[at].term != UNKNOWN) at = (at + 1) & mask;
            larger[at] = cell;
        }
        table_.swap(larger);
    }
};

// Calls `take` with each run of bytes between spaces.
template <class Take>
void for_each_word(std::string_view line, Take take) {
    for (size_t at = 0; at < line.size(); ++at) {
        const size_t begin = at;
        while (at < line.size() && line[at] != ' ') ++at;
        if (at > begin) take(std::string_view(line.data() + begin, at - begin));
    }
}

}  // namespace orthoplex::ISA::sparse
