// Finds the words of a vocabulary that are a slip or two from a given one. A slip adds, drops or
// changes a letter, or swaps two neighbours.
//
// Words are kept by their length, each with 64 bits that say which letters it has once and which
// twice. A slip sets at most one of those bits and clears at most one, so a scan of the bits leaves
// only a few words to compare.
#pragma once

#include <array>

#include "sparse/vocabulary.hpp"

namespace orthoplex::ISA::sparse {

constexpr size_t MOST_SLIPS = 2;
constexpr size_t LONGEST_SPELT = 64;  // letters; a longer word is near no other

// A word's letters, each as the bytes of its UTF-8 in one number.
struct Letters {
    std::array<uint32_t, LONGEST_SPELT + 1> at;
    size_t size = 0;

    explicit Letters(std::string_view word) {
        for (const uint8_t byte : word) {
            if (size && (byte & 0xc0) == 0x80) at[size - 1] = at[size - 1] << 8 | byte;
            else if (size > LONGEST_SPELT) break;
            else at[size++] = byte;
        }
    }

    // The low bits of a letter's last byte tell apart the letters of one alphabet.
    uint64_t bits() const {
        uint64_t found = 0;
        for (size_t i = 0; i < size; ++i) {
            const uint64_t once = uint64_t(1) << at[i] % 32;
            found |= once | (found & once) << 32;
        }
        return found;
    }
};

// The optimal string alignment distance.
inline size_t slips_between(const Letters& a, const Letters& b) {
    std::array<std::array<uint8_t, LONGEST_SPELT + 1>, 3> rows;
    for (size_t j = 0; j <= b.size; ++j) rows[0][j] = j;
    for (size_t i = 1; i <= a.size; ++i) {
        auto &row = rows[i % 3], &last = rows[(i + 2) % 3], &older = rows[(i + 1) % 3];
        row[0] = i;
        for (size_t j = 1; j <= b.size; ++j) {
            const bool differ = a.at[i - 1] != b.at[j - 1];
            int least = std::min({last[j] + 1, row[j - 1] + 1, last[j - 1] + differ});
            if (i > 1 && j > 1 && a.at[i - 1] == b.at[j - 2] && a.at[i - 2] == b.at[j - 1])
                least = std::min(least, older[j - 2] + 1);
            row[j] = least;
        }
    }
    return rows[a.size % 3][b.size];
}

class Spellings {
   public:
    size_t size() const { return seen_; }

    size_t nbytes() const { return seen_ * (sizeof(uint64_t) + sizeof(Term)); }

    // Calls `take` with each word within `most` slips, and how many slips it is away.
    template <class Take>
    void near(const Vocabulary& words, std::string_view word, size_t most, Take take) {
        require(most <= MOST_SLIPS, "too many slips");
        catch_up(words);
        const Letters given(word);
        if (given.size > LONGEST_SPELT) return;
        const uint64_t bits = given.bits();
        const size_t longest = std::min(given.size + most, LONGEST_SPELT);
        for (size_t size = given.size - std::min(most, given.size); size <= longest; ++size) {
            // A slip that makes up for the length either sets a bit or clears one, but not both.
            const size_t lost = most - (size - std::min(size, given.size));
            const size_t gained = most - (given.size - std::min(size, given.size));
            const auto may_be_near = [&](uint64_t other) {
                return !(but_lowest(bits & ~other, lost) | but_lowest(other & ~bits, gained));
            };
            const Group& group = by_length_[size];
            for (size_t first = 0; first < group.terms.size(); first += BLOCK) {
                const uint64_t* const block = group.bits.data() + first;
                uint64_t passed = 0;
                for (size_t i = 0; i < BLOCK; ++i) passed |= uint64_t(may_be_near(block[i])) << i;
                for (; passed; passed &= passed - 1) {
                    const size_t place = first + __builtin_ctzll(passed);
                    if (place >= group.terms.size()) break;
                    const Term term = group.terms[place];
                    const size_t slips = slips_between(given, Letters(words.word(term)));
                    if (slips <= most) take(term, slips);
                }
            }
        }
    }

   private:
    static constexpr size_t BLOCK = 64;  // words, tested with no branch between them

    struct Group {
        std::vector<uint64_t> bits;  // in whole blocks
        std::vector<Term> terms;
    };

    std::vector<Group> by_length_;
    size_t seen_ = 0;

    static uint64_t but_lowest(uint64_t bits, size_t count) {
        bits &= bits - (count > 0);
        return bits & (bits - (count > 1));
    }

    void catch_up(const Vocabulary& words) {
        by_length_.resize(LONGEST_SPELT + 1);
        for (; seen_ < words.size(); ++seen_) {
            const Letters letters(words.word(seen_));
            if (letters.size > LONGEST_SPELT) continue;
            Group& group = by_length_[letters.size];
            const size_t place = group.terms.size();
            if (place == group.bits.size()) group.bits.resize(place + BLOCK);
            group.bits[place] = letters.bits();
            group.terms.push_back(seen_);
        }
    }
};

}  // namespace orthoplex::ISA::sparse
