// Carries the counts of counting.hpp from one version of the live rows to the next, by the rows
// that came or went in between. So a write costs the next query what it changed, and no recount.
#pragma once

#include <unordered_map>

#include "sparse/counting.hpp"

namespace orthoplex::ISA::sparse {

// For one list of rows that only grows. One thread at a time may use it.
class LiveCounts {
   public:
    size_t frequency_of(const Segments& segments, Term term, const RowSet& alive) {
        if (!follow(segments, alive)) return frequency(segments, term, alive);
        const auto known = known_.find(term);
        if (known == known_.end() || !is_worth_updating(known->second)) {
            const size_t count = frequency(segments, term, alive);
            if (count >= COMMON) known_[term] = {count, changes_.size()};
            return count;
        }
        for (auto& [count, seen] = known->second; seen < changes_.size(); ++seen) {
            const Change change = changes_[seen];
            size_t holds = 0;
            find_holders(segments, term, &change.row, 1, [&](size_t) { holds = 1; });
            count += change.sign * holds;
        }
        return known->second.count;
    }

    Totals totals_of(const Segments& segments, const RowSet& alive) {
        if (!follow(segments, alive)) return text_totals(segments, alive);
        if (totalled_ == NOT_YET) totals_ = text_totals(segments, alive);
        for (; totalled_ < changes_.size(); ++totalled_) {
            const Change change = changes_[totalled_];
            const auto earlier = [&](const Segment* each) {
                return each->stop <= size_t(change.row);
            };
            totals_.add(**std::partition_point(segments.begin(), segments.end(), earlier),
                        change.row, change.sign);
        }
        totalled_ = changes_.size();
        return totals_;
    }

   private:
    static constexpr size_t COMMON = 256;  // rows; a rarer term is counted in under a microsecond
    static constexpr size_t CHANGE_COST = 64;  // applying one, in postings or words counted
    static constexpr size_t NOT_YET = SIZE_MAX;

    struct Change {
        int64_t row, sign;
    };

    struct Known {
        size_t count, seen;  // the second is how many of the changes it reflects
    };

    bool is_worth_updating(const Known& known) const {
        return (changes_.size() - known.seen) * CHANGE_COST <= std::min(known.count, bits_.size());
    }

    // Moves on to `alive`. Returns false for one that is quick to count, or is an older version.
    bool follow(const Segments& segments, const RowSet& alive) {
        if (!alive.bits || alive.count == alive.rows || alive.rows < rows_ || segments.empty() ||
            segments.back()->stop < alive.rows)
            return false;
        if (alive.stamp == stamp_ && alive.rows == rows_) return true;
        const size_t words = (alive.rows + 63) / 64;
        bits_.resize(words), rows_ = alive.rows, stamp_ = alive.stamp;
        constexpr size_t STRETCH = 32;  // words, compared at once
        for (size_t first = 0; first < words && changes_.size() <= words; first += STRETCH) {
            const size_t stop = std::min(first + STRETCH, words);
            uint64_t differing = 0;
            for (size_t at = first; at < stop; ++at) differing |= bits_[at] ^ alive.bits[at];
            for (size_t at = first; differing && at < stop; ++at)
                note(at, alive.word(at, 0, rows_));
        }
        if (changes_.size() > words) {  // so they take memory in proportion to the bits
            for (size_t at = 0; at < words; ++at) bits_[at] = alive.word(at, 0, rows_);
            changes_.clear(), known_.clear(), totalled_ = NOT_YET;
        }
        return true;
    }

    void note(size_t at, uint64_t word) {
        for (uint64_t left = std::exchange(bits_[at], word) ^ word; left; left &= left - 1) {
            const int64_t bit = __builtin_ctzll(left);
            changes_.push_back({int64_t(at) * 64 + bit, word >> bit & 1 ? 1 : -1});
        }
    }

    std::vector<uint64_t> bits_;  // of the last version
    size_t rows_ = 0;
    uint64_t stamp_ = 0;
    std::vector<Change> changes_;
    std::unordered_map<Term, Known> known_;
    Totals totals_;
    size_t totalled_ = NOT_YET;  // how many of the changes they reflect
};

}  // namespace orthoplex::ISA::sparse
