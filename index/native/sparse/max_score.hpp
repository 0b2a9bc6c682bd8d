// The exact best k rows for a weighted sum of terms, by MaxScore (Turtle and Flood, 1995).
//
// The k-th best score so far is a threshold. The lists that cannot lift a row over it, even all
// together, are optional, and only the other, essential, lists bring candidates. A window of rows
// at a time, the essential lists are added up, and each candidate is looked up in the optional
// lists for as long as it can still reach the threshold.
//
// Those sums come in no fixed order. So the rows that are left at the end are scored again in the
// order of the query, and a score depends on nothing but the row and the query.
#pragma once

#include <memory>

#include "sparse/best_rows.hpp"
#include "sparse/cursor.hpp"

namespace orthoplex::ISA::sparse {

constexpr size_t WINDOW_POSTINGS = 1024;  // essential ones, between two updates of the threshold
constexpr size_t SEED_POSTINGS = 256;     // read from a list, beyond k, for the first threshold
constexpr size_t SEED_TERMS = 2;
constexpr size_t SEEDED_POSTINGS = 4 * WINDOW_POSTINGS;  // with fewer in all, seeding does not pay
constexpr size_t LOOK_UP_COST = 2;  // looking a row up in a list, in postings added up
// Merging lists beats adding them up by row while a posting goes through at most this many merges
// on average, and there are fewer than this many postings to a word of `touched`. Both measured.
constexpr size_t MERGE_PASSES = 3, MERGE_DENSITY = 4;
constexpr size_t MERGED_MOST = MERGE_DENSITY * SEGMENT_ROWS / 64;

// A posting that is being merged: its slot, and below that the place of its score.
using MergeKey = uint32_t;
constexpr size_t PLACE_BITS = 15;
constexpr MergeKey LAST_KEY = ~MergeKey(0);  // ends a list; its slot is past every real one
static_assert(MERGED_MOST <= size_t(1) << PLACE_BITS);

// Merges two ascending lists of `count` keys in all, with no branch that depends on them.
inline void merge_keys(const MergeKey* a, const MergeKey* b, size_t count, MergeKey* merged) {
    for (size_t at = 0; at < count; ++at) {
        const bool from_a = *a < *b;
        merged[at] = std::min(*a, *b);
        a += from_a, b += !from_a;
    }
    merged[count] = LAST_KEY;
}

// The part of a query that one set of posting lists answers.
struct Clause {
    Segments segments;
    std::vector<Term> terms;
    std::vector<double> weights;
    Saturation saturation;
};

// Memory that a thread keeps from one query to the next. `sums` and `touched` are left zero.
struct Workspace {
    std::array<double, SEGMENT_ROWS> sums{};
    std::array<uint64_t, SEGMENT_ROWS / 64> touched{};
    std::array<Slot, SEGMENT_ROWS + 1> slots;  // the candidates
    std::array<double, SEGMENT_ROWS + 1> scores;
    std::array<std::array<MergeKey, MERGED_MOST + 1>, 3> keys;  // two lists, and their merge
    std::array<double, MERGED_MOST> key_scores;
};

class MaxScore {
   public:
    MaxScore(const std::vector<Clause>& clauses, const RowSet& allowed, size_t k, Workspace& work)
        : allowed_(allowed), k_(k), work_(work) {
        open_cursors(clauses);
    }

    // The best k and all that tie with the k-th: best first, and by row where scores are equal.
    std::vector<RowScore> run() {
        BestRows best(k_, slack());
        if (allowed_.bits) seed(best);
        for (const Span& span : spans_)
            if (allowed_.bits) search(span, best);
            else score_every_allowed_row(span, best);
        std::vector<RowScore> hits = allowed_.bits ? rescored(best.rows()) : best.rows();
        std::sort(hits.begin(), hits.end(), [](const RowScore& a, const RowScore& b) {
            return a.score > b.score || (a.score == b.score && a.row < b.row);
        });
        while (hits.size() > k_ && hits.back().score < hits[k_ - 1].score) hits.pop_back();
        return hits;
    }

   private:
    // Rows that lie within one segment of each clause, and their cursors in the query's order.
    struct Span {
        size_t base, first, stop;  // the row of slot 0, and slots
        size_t first_cursor, stop_cursor;
    };

    // One term over all the spans.
    struct Summary {
        double most = 0, least = 0;
        size_t postings = 0;
    };

    const RowSet allowed_;
    const size_t k_;
    Workspace& work_;
    std::vector<Span> spans_;
    std::vector<Cursor> cursors_;
    std::vector<Summary> terms_;
    std::vector<Cursor> open_;        // the current span's, the optional ones first
    std::vector<double> reach_;       // reach_[i] is the most that the first i of them add together
    std::vector<const Slot*> stops_;  // of the essential ones, in the current window

    void open_cursors(const std::vector<Clause>& clauses) {
        size_t expected = 0;
        for (const Clause& clause : clauses) {
            terms_.resize(terms_.size() + clause.terms.size());
            expected += clause.terms.size() * clause.segments.size();
        }
        cursors_.reserve(expected);
        std::vector<size_t> current(clauses.size());  // the segment of each clause
        for (size_t first = 0, stop; first < allowed_.rows; first = stop) {
            stop = allowed_.rows;
            for (size_t c = 0; c < clauses.size(); ++c) {
                current[c] += clauses[c].segments[current[c]]->stop == first;
                stop = std::min(stop, clauses[c].segments[current[c]]->stop);
            }
            if (!allowed_.bits && allowed_.from(first) == allowed_.from(stop)) continue;
            const size_t base = first - first % SEGMENT_ROWS, first_cursor = cursors_.size();
            for (size_t c = 0, place = 0; c < clauses.size(); ++c) {
                const Clause& clause = clauses[c];
                const Segment& segment = *clause.segments[current[c]];
                for (size_t t = 0; t < clause.terms.size(); ++t, ++place) {
                    const size_t list = segment.find(clause.terms[t]);
                    if (list == NO_LIST) continue;
                    cursors_.emplace_back(segment, list, first - base, stop - base, place,
                                          clause.weights[t], clause.saturation);
                    if (!cursors_.back().left()) cursors_.pop_back();
                }
            }
            if (cursors_.size() > first_cursor)
                spans_.push_back({base, first - base, stop - base, first_cursor, cursors_.size()});
        }
        for (const Cursor& cursor : cursors_) {
            Summary& term = terms_[cursor.term];
            term.most = std::max(term.most, cursor.most);
            term.least = std::min(term.least, cursor.least);
            term.postings += cursor.left();
        }
    }

    // A sum of n scores is off by at most about n × 2^-53 of their sizes, and a score by a few
    // roundings more. This is eight times that, since sums and bounds on both sides are compared.
    double slack() const {
        double size = 0;
        for (const Summary& term : terms_) size += term.most - term.least;
        return size * double(terms_.size() + 8) * 0x1p-50 + std::numeric_limits<double>::min();
    }

    // Takes a first threshold from single terms, so that common terms are optional from the start.
    void seed(BestRows& best) {
        double penalty = 0;  // the most that the other terms can take from a row
        size_t postings = 0;
        std::vector<uint32_t> strongest;
        for (size_t term = 0; term < terms_.size(); ++term) {
            penalty += terms_[term].least, postings += terms_[term].postings;
            if (terms_[term].postings >= k_) strongest.push_back(term);
        }
        if (terms_.size() < 2 || postings <= SEEDED_POSTINGS) return;
        const size_t tried = std::min(strongest.size(), SEED_TERMS);
        std::partial_sort(strongest.begin(), strongest.begin() + tried, strongest.end(),
                          [&](size_t a, size_t b) { return terms_[a].most > terms_[b].most; });
        std::vector<double> scores;
        for (size_t at = 0; at < tried; ++at) {
            if (terms_[strongest[at]].most + penalty <= best.threshold()) break;
            first_scores(strongest[at], scores);
            if (scores.size() < k_) continue;
            std::partial_sort(scores.begin(), scores.begin() + k_, scores.end(), std::greater<>());
            best.expect(scores[k_ - 1] + penalty);
        }
    }

    // What one term gives the allowed rows among its first postings.
    void first_scores(size_t term, std::vector<double>& scores) const {
        scores.clear();
        size_t budget = k_ + SEED_POSTINGS;
        for (const Span& span : spans_)
            for (size_t c = span.first_cursor; c < span.stop_cursor && budget; ++c) {
                const Cursor& cursor = cursors_[c];
                if (cursor.term != term) continue;
                for (const Slot* at = cursor.next; at != cursor.end && budget; ++at, --budget)
                    if (allowed_.has(span.base + *at))
                        scores.push_back(cursor.score(at - cursor.list, *at));
            }
    }

    void search(const Span& span, BestRows& best) {
        open_.assign(cursors_.begin() + span.first_cursor, cursors_.begin() + span.stop_cursor);
        // The lists that add least for their length are the first to become optional.
        std::sort(open_.begin(), open_.end(), [](const Cursor& a, const Cursor& b) {
            return a.most * double(b.left()) < b.most * double(a.left());
        });
        reach_.assign(1, 0.0);
        for (const Cursor& cursor : open_) reach_.push_back(reach_.back() + cursor.most);

        size_t optional = 0;
        for (size_t first = span.first, stop; first < span.stop; first = stop) {
            while (optional < open_.size() && reach_[optional + 1] < best.threshold()) ++optional;
            size_t postings = 0;
            for (size_t c = optional; c < open_.size(); ++c) postings += open_[c].left();
            if (!postings) return;
            if (first == span.first && allows_few(span, postings / (LOOK_UP_COST * open_.size())))
                return score_every_allowed_row(span, best);
            const size_t width = (span.stop - first) * WINDOW_POSTINGS / postings;
            stop = std::min(span.stop, (first + width) / 64 * 64 + 64);

            const double needed = best.threshold() - reach_[optional];
            size_t count = optional + 1 == open_.size()
                               ? candidates_of_one(open_.back(), span.base, stop, needed)
                               : candidates_of_many(optional, span.base, first, stop, needed);
            for (size_t c = optional; c-- > 0 && count;)
                count = add_optional(open_[c], count, best.threshold() - reach_[c]);
            for (size_t i = 0; i < count; ++i)
                best.offer(span.base + work_.slots[i], work_.scores[i]);
        }
    }

    // The allowed rows before `stop` to which the only essential list gives `needed`.
    size_t candidates_of_one(Cursor& open, size_t base, size_t stop, double needed) {
        const Cursor cursor = open;
        const uint64_t* allowed = allowed_.bits + base / 64;
        open.next = seek(cursor.next, cursor.end, stop);
        size_t count = 0;
        for (const Slot *at = cursor.next, *end = open.next; at != end; ++at) {
            const Slot slot = *at;
            const double score = cursor.score(at - cursor.list, slot);
            work_.slots[count] = slot, work_.scores[count] = score;
            count += (score >= needed) & has_bit(allowed, slot);
        }
        return count;
    }

    // The same for the sum of several essential lists.
    size_t candidates_of_many(size_t optional, size_t base, size_t first, size_t stop,
                              double needed) {
        stops_.resize(open_.size());
        size_t postings = 0, merged = 0;
        for (size_t c = open_.size(); c-- > optional;) {
            stops_[c] = seek(open_[c].next, open_[c].end, stop);
            const size_t more = stops_[c] - open_[c].next;
            merged += postings && more ? postings + more : 0, postings += more;
        }
        const bool is_thin = postings * 64 <= MERGE_DENSITY * (stop - first);
        return is_thin && merged <= MERGE_PASSES * postings
                   ? candidates_by_merging(optional, base, needed)
                   : candidates_by_row(optional, base, first, stop, needed);
    }

    // For a few short lists, whose rows lie so far apart that a sum by row would miss the cache.
    size_t candidates_by_merging(size_t optional, size_t base, double needed) {
        MergeKey *keys = work_.keys[0].data(), *more = work_.keys[1].data(),
                 *spare = work_.keys[2].data();
        size_t total = 0;
        for (size_t c = open_.size(); c-- > optional;) {  // the last tend to be the shortest
            const Cursor cursor = open_[c];
            const size_t count = stops_[c] - cursor.next;
            if (!count) continue;
            open_[c].next = stops_[c];
            MergeKey* const into = total ? more : keys;
            for (size_t i = 0; i < count; ++i) {
                const Slot slot = cursor.next[i];
                into[i] = MergeKey(slot) << PLACE_BITS | MergeKey(total + i);
                work_.key_scores[total + i] = cursor.score(cursor.next + i - cursor.list, slot);
            }
            into[count] = LAST_KEY;
            if (total) merge_keys(keys, more, total + count, spare), std::swap(keys, spare);
            total += count;
        }
        const uint64_t* allowed = allowed_.bits + base / 64;
        const auto score_of = [&](MergeKey key) {
            return work_.key_scores[key % (1 << PLACE_BITS)];
        };
        size_t count = 0;
        for (size_t at = 0; at < total;) {
            const size_t slot = keys[at] >> PLACE_BITS;
            double score = score_of(keys[at]);
            while (keys[++at] >> PLACE_BITS == slot) score += score_of(keys[at]);
            work_.slots[count] = Slot(slot), work_.scores[count] = score;
            count += (score >= needed) & has_bit(allowed, slot);
        }
        return count;
    }

    size_t candidates_by_row(size_t optional, size_t base, size_t first, size_t stop,
                             double needed) {
        const size_t origin = first / 64 * 64;  // the sums of every window use the same memory
        for (size_t c = optional; c < open_.size(); ++c) {
            const Cursor cursor = open_[c];
            open_[c].next = stops_[c];
            for (const Slot *at = cursor.next, *end = open_[c].next; at != end; ++at) {
                const size_t slot = *at, place = slot - origin;
                work_.sums[place] += cursor.score(at - cursor.list, slot);
                work_.touched[place / 64] |= uint64_t(1) << place % 64;
            }
        }
        const uint64_t* allowed = allowed_.bits + (base + origin) / 64;
        size_t count = 0;
        for (size_t word = 0; origin + word * 64 < stop; ++word)
            for (uint64_t bits = std::exchange(work_.touched[word], 0); bits; bits &= bits - 1) {
                const size_t place = word * 64 + __builtin_ctzll(bits);
                const double score = std::exchange(work_.sums[place], 0);
                work_.slots[count] = origin + place, work_.scores[count] = score;
                count += (score >= needed) & has_bit(allowed, place);
            }
        return count;
    }

    // Adds an optional list to the candidates, and keeps those that then have `needed`.
    size_t add_optional(Cursor& cursor, size_t count, double needed) {
        cursor.look_up(work_.slots.data(), count, [&](size_t i, size_t posting) {
            work_.scores[i] += cursor.score(posting, work_.slots[i]);
        });
        size_t kept = 0;
        for (size_t i = 0; i < count; ++i) {
            const double score = work_.scores[i];
            work_.slots[kept] = work_.slots[i], work_.scores[kept] = score;
            kept += score >= needed;
        }
        return kept;
    }

    // Whether the filter seems to leave at most `few` rows of the span, going by its share of all.
    bool allows_few(const Span& span, size_t few) const {
        return allowed_.count * (span.stop - span.first) < few * allowed_.rows;
    }

    void score_every_allowed_row(const Span& span, BestRows& best) {
        size_t count = 0;
        allowed_.each(span.base + span.first, span.base + span.stop,
                      [&](size_t row) { work_.slots[count++] = Slot(row); });
        score_exactly(span, count);
        for (size_t i = 0; i < count; ++i)
            if (!std::isnan(work_.scores[i]))
                best.offer(span.base + work_.slots[i], work_.scores[i]);
    }

    // Scores the first `count` candidates in the query's order: NaN for one that has no term.
    void score_exactly(const Span& span, size_t count) {
        std::fill_n(work_.scores.begin(), count, std::numeric_limits<double>::quiet_NaN());
        for (size_t c = span.first_cursor; c < span.stop_cursor && count; ++c) {
            Cursor cursor = cursors_[c];
            cursor.look_up(work_.slots.data(), count, [&](size_t i, size_t posting) {
                double& sum = work_.scores[i];
                sum = (std::isnan(sum) ? 0 : sum) + cursor.exact_score(posting, work_.slots[i]);
            });
        }
    }

    std::vector<RowScore> rescored(std::vector<RowScore> hits) {
        size_t done = 0;
        for (const Span& span : spans_) {
            size_t count = 0;
            for (; done + count < hits.size() && hits[done + count].row < span.base + span.stop;
                 ++count)
                work_.slots[count] = Slot(hits[done + count].row);
            score_exactly(span, count);
            for (size_t i = 0; i < count; ++i) hits[done++].score = work_.scores[i];
        }
        return hits;
    }
};

// The segments of each clause must hold all of the rows that `allowed` is about.
inline std::vector<RowScore> best_rows(const std::vector<Clause>& clauses, const RowSet& allowed,
                                       size_t k) {
    if (clauses.empty() || !allowed.count || !allowed.rows || !k) return {};
    for (const Clause& clause : clauses) {
        check_adjacent(clause.segments);
        require(!clause.segments.empty() && clause.segments.front()->first == 0 &&
                    clause.segments.back()->stop >= allowed.rows,
                "the segments lack some rows");
        require(clause.terms.size() == clause.weights.size(), "each term needs one weight");
        // Within this limit no product with a float, and no sum of them, overflows.
        for (double weight : clause.weights)
            require(std::abs(weight) <= 1e200, "a query's weight is not finite, or is over 1e200");
        const auto [constant, slope] = clause.saturation;
        require(constant >= 0 && slope >= 0 && std::isfinite(constant + slope),
                "the saturation is out of range");
    }
    static thread_local const auto work = std::make_unique<Workspace>();
    return MaxScore(clauses, allowed, k, *work).run();
}

// The product of two sparse vectors with ascending terms, as a search scores it: NaN if they have
// no term in common.
inline double product(const Term* terms, const float* values, size_t count,
                      const std::vector<Term>& query, const std::vector<double>& weights) {
    double sum = 0;
    bool shared = false;
    for (size_t own = 0, asked = 0; own < count && asked < query.size();) {
        const Term a = terms[own], b = query[asked];
        if (a == b) sum += unfused_product(weights[asked], values[own]), shared = true;
        own += a <= b, asked += b <= a;
    }
    return shared ? sum : std::numeric_limits<double>::quiet_NaN();
}

}  // namespace orthoplex::ISA::sparse
