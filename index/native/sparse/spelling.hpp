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

// Whether at most so many slips turn one run of letters into the other, with none slipping twice.
inline bool within(const uint32_t* a, size_t a_size, const uint32_t* b, size_t b_size,
                   size_t slips) {
    while (a_size && b_size && *a == *b) ++a, ++b, --a_size, --b_size;
    if (!a_size || !b_size) return a_size + b_size <= slips;
    if (!slips || a_size > b_size + slips || b_size > a_size + slips) return false;
    const auto after = [&](size_t i, size_t j) {
        return within(a + i, a_size - i, b + j, b_size - j, slips - 1);
    };
    const bool swapped = a_size > 1 && b_size > 1 && a[0] == b[1] && a[1] == b[0];
    return after(1, 1) || after(1, 0) || after(0, 1) || (swapped && after(2, 2));
}

// The optimal string alignment distance, or one more than `most`.
inline size_t slips_between(const Letters& a, const Letters& b, size_t most) {
    size_t slips = most + 1;
    while (slips && within(a.at.data(), a.size, b.at.data(), b.size, slips - 1)) --slips;
    return slips;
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
                    const size_t slips = slips_between(given, Letters(words.word(term)), most);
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
