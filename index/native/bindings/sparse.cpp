// The kernels of sparse/ as Python sees them; sparse/kernels.py states their types.
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <mutex>

#include "bindings/arrays.hpp"
#include "sparse/building.hpp"
#include "sparse/live_counts.hpp"
#include "sparse/max_score.hpp"
#include "sparse/spelling.hpp"

namespace orthoplex::ISA::sparse {
namespace {

// Work on fewer postings than this takes some microseconds, less than waiting for the GIL again.
constexpr size_t BRIEF = 4096;

template <class Work>
auto unlocked_unless(bool brief, Work work) {
    if (brief) return work();
    nb::gil_scoped_release unlocked;
    return work();
}

// A NumPy array that takes over the vector's memory.
template <class T>
nb::object to_array(std::vector<T>&& values) {
    auto owned = std::make_unique<std::vector<T>>(std::move(values));
    const nb::capsule owner(owned.get(),
                            [](void* kept) noexcept { delete static_cast<std::vector<T>*>(kept); });
    std::vector<T>& kept = *owned.release();
    return nb::cast(nb::ndarray<nb::numpy, T>(kept.data(), {kept.size()}, owner));
}

nb::tuple to_arrays(RowTerms&& rows) {
    return nb::make_tuple(to_array(std::move(rows.offsets)), to_array(std::move(rows.terms)),
                          to_array(std::move(rows.values)));
}

// Runs `work` under the mutex. Nobody waits for one while holding the GIL.
template <class Work>
std::invoke_result_t<Work> locked(std::mutex& mutex, bool brief, Work work) {
    if (brief)
        if (const std::unique_lock lock(mutex, std::try_to_lock); lock) return work();
    nb::gil_scoped_release unlocked;
    const std::lock_guard lock(mutex);
    return work();
}

Segment invert(size_t first, bool is_text, Array<const int64_t> offsets, Array<const Term> terms,
               Array<const float> values) {
    const int64_t *begin = values_of(offsets, 2, "offsets"), *last = begin + offsets.size() - 1;
    require(*begin >= 0 && std::is_sorted(begin, last + 1), "offsets must ascend from 0 or more");
    const Term* term = values_of(terms, *last, "terms");
    const float* value = values_of(values, *last, "values");
    return unlocked_unless(size_t(*last - *begin) < BRIEF, [&] {
        return inverted(first, first + (last - begin), is_text, begin, term, value);
    });
}

Segment merge(const Segments& parts) {
    check_adjacent(parts);
    size_t postings = 0;
    for (const Segment* part : parts) postings += part->size();
    return unlocked_unless(postings < BRIEF, [&] { return merged(parts); });
}

Segment on_block(Array<const uint64_t> block) { return Segment({block.data(), block.size()}); }

nb::object own_block(nb::pointer_and_handle<Segment> self) {
    const Span<uint64_t> block = self.p->block;
    return nb::cast(nb::ndarray<nb::numpy, const uint64_t>(block.data(), {block.size()}, self.h));
}

// Views of the segment's own memory, which keep it alive.
nb::tuple arrays(nb::pointer_and_handle<Segment> self) {
    const auto view = [&](const auto& values, size_t count) {
        using T = std::remove_reference_t<decltype(values[0])>;
        return nb::cast(nb::ndarray<nb::numpy, T>(values.data(), {count}, self.h));
    };
    const Segment& segment = *self.p;
    const size_t lists = segment.terms.size(), size = segment.size();
    return nb::make_tuple(
        view(segment.terms, lists), view(segment.starts, lists + 1), view(segment.slots, size),
        segment.bytes.empty() ? view(segment.floats, size) : view(segment.bytes, size));
}

nb::tuple vectors(const Segment& segment, Array<const int64_t> rows) {
    return to_arrays(
        unlocked_unless(false, [&] { return terms_of(segment, rows.data(), rows.size()); }));
}

size_t count_postings(const Segments& segments, const std::vector<Term>& terms) {
    check_adjacent(segments);
    size_t count = 0;
    for (Term term : terms)
        each_list(segments, term, [&](const Segment& segment, size_t list) {
            count += segment.begin(list + 1) - segment.begin(list);
        });
    return count;
}

// The first `size` rows that have the term: as a list if that suits them, and else as bits.
std::pair<nb::object, size_t> holders(const Segments& segments, Term term, size_t size) {
    const bool few = RowSet::suits_a_list(count_postings(segments, {term}), size);
    std::vector<int64_t> rows;
    std::vector<uint64_t> bits(few ? 0 : (size + 63) / 64);
    size_t count = 0;
    each_list(segments, term, [&](const Segment& segment, size_t list) {
        if (segment.first >= size) return;
        const Slot *at = segment.begin(list), *end = segment.begin(list + 1);
        if (segment.stop > size) end = std::lower_bound(at, end, size - segment.base());
        count += end - at;
        const uint64_t* own = few || segment.stop > size ? nullptr : segment.bitmap(list).bits;
        for (size_t word = 0; own && word < segment.words(); ++word)
            bits[segment.first / 64 + word] |= own[word];
        for (const size_t base = segment.base(); !own && at != end; ++at)
            if (few) rows.push_back(base + *at);
            else bits[(base + *at) / 64] |= uint64_t(1) << *at % 64;
    });
    return {few ? to_array(std::move(rows)) : to_array(std::move(bits)), count};
}

void mark_holders(const Segments& segments, Term term, Array<const int64_t> rows,
                  Array<bool> marks) {
    check_adjacent(segments);
    const int64_t* row = rows_below(rows, segments.empty() ? 0 : segments.back()->stop, true);
    bool* mark = values_of(marks, rows.size(), "marks");
    unlocked_unless(rows.size() < BRIEF, [&] {
        find_holders(segments, term, row, rows.size(), [&](size_t i) { mark[i] = true; });
    });
}

class SharedCounts {
   public:
    std::vector<size_t> frequencies(const Segments& segments, const std::vector<Term>& terms,
                                    nb::tuple alive, size_t rows) {
        const GivenRows live(alive, rows);
        return counted(segments, live, terms.size(), [&](LiveCounts& counts) {
            std::vector<size_t> found;
            for (Term term : terms) found.push_back(counts.frequency_of(segments, term, live));
            return found;
        });
    }

    std::pair<int64_t, int64_t> totals(const Segments& segments, nb::tuple alive, size_t rows) {
        const GivenRows live(alive, rows);
        const Totals found = counted(segments, live, 1, [&](LiveCounts& counts) {
            require(segments.empty() || segments[0]->is_text, "only texts have lengths");
            return counts.totals_of(segments, live);
        });
        return {found.rows, found.length};
    }

   private:
    LiveCounts counts_;
    std::mutex mutex_;

    // A list needs nothing that is remembered, and so waits for no other thread.
    template <class Count>
    std::invoke_result_t<Count, LiveCounts&> counted(const Segments& segments, const RowSet& live,
                                                     size_t times, Count count) {
        check_adjacent(segments);
        require(segments.empty() || segments[0]->first == 0, "the segments lack some rows");
        if (LiveCounts none; !live.bits)
            return unlocked_unless(times * live.count < BRIEF, [&] { return count(none); });
        const size_t work = segments.size() + (live.count < live.rows ? live.rows / BRIEF : 0);
        return locked(mutex_, times * work < BRIEF, [&] { return count(counts_); });
    }
};

using GivenClause = std::tuple<Segments, std::vector<Term>, std::vector<double>, double, double>;

std::pair<std::vector<Row>, std::vector<double>> search(std::vector<GivenClause> given,
                                                        nb::tuple allowed, size_t rows, size_t k) {
    const GivenRows among(allowed, rows);
    nb::gil_scoped_release unlocked;
    std::vector<Clause> clauses;
    for (auto& [segments, terms, weights, constant, slope] : given)
        clauses.push_back(
            {std::move(segments), std::move(terms), std::move(weights), {constant, slope}});
    const std::vector<RowScore> hits = best_rows(clauses, among, k);
    std::pair<std::vector<Row>, std::vector<double>> found;
    found.first.reserve(hits.size()), found.second.reserve(hits.size());
    for (const RowScore& hit : hits)
        found.first.push_back(hit.row), found.second.push_back(hit.score);
    return found;
}

void products(Array<const int64_t> offsets, Array<const Term> terms, Array<const float> values,
              Array<const int64_t> rows, const std::vector<Term>& query,
              const std::vector<double>& weights, Array<double> scores) {
    require(query.size() == weights.size(), "each term needs one weight");
    double* score = values_of(scores, rows.size(), "scores");
    const float* value = values_of(values, terms.size(), "values");
    const int64_t* offset = values_of(offsets, 1, "offsets");
    const int64_t* row = rows_below(rows, offsets.size() - 1, false);
    nb::gil_scoped_release unlocked;
    for (size_t at = 0, count = rows.size(), size = terms.size(); at < count; ++at) {
        const size_t begin = offset[row[at]], end = offset[row[at] + 1];
        require(begin <= end && end <= size, "offsets are out of range");
        score[at] = product(terms.data() + begin, value + begin, end - begin, query, weights);
    }
}

// A vocabulary that threads share.
class SharedVocabulary {
   public:
    // The words of each line, numbered, each with the value 1.
    nb::tuple number(const std::vector<nb::bytes>& lines) {
        std::vector<std::string_view> texts;
        size_t size = 0;
        for (const nb::bytes& line : lines)
            texts.emplace_back(line.c_str(), line.size()), size += line.size();
        return to_arrays(locked(mutex_, size < BRIEF, [&] {
            RowTerms rows;
            for (std::string_view text : texts) {
                for_each_word(text, [&](auto word) { rows.terms.push_back(words_.add(word)); });
                rows.offsets.push_back(rows.terms.size());
            }
            rows.values.assign(rows.terms.size(), 1);
            return rows;
        }));
    }

    std::vector<Term> find(const std::vector<std::string_view>& wanted) {
        return locked(mutex_, wanted.size() < BRIEF, [&] {
            std::vector<Term> terms(wanted.size());
            for (size_t at = 0; at < wanted.size(); ++at) terms[at] = words_.find(wanted[at]);
            return terms;
        });
    }

    nb::bytes spell(Array<const Term> terms) {
        const std::string line = locked(mutex_, terms.size() < BRIEF, [&] {
            std::string words;
            for (size_t at = 0; at < terms.size(); ++at) {
                require(terms.data()[at] < words_.size(), "no word has this number");
                words.append(words_.word(terms.data()[at])).push_back(' ');
            }
            return words;
        });
        return nb::bytes(line.data(), line.size());
    }

    // The words within so many slips: their numbers, their spellings and their slips.
    auto near(std::string_view word, size_t most) {
        const bool brief = size() < BRIEF_SCAN && unspelt() < BRIEF;
        return locked(mutex_, brief, [&] {
            std::tuple<std::vector<Term>, std::vector<std::string>, std::vector<size_t>> found;
            spellings_.near(words_, word, most, [&](Term term, size_t slips) {
                std::get<0>(found).push_back(term);
                std::get<1>(found).emplace_back(words_.word(term));
                std::get<2>(found).push_back(slips);
            });
            return found;
        });
    }

    size_t size() {
        return locked(mutex_, true, [&] { return words_.size(); });
    }

    size_t unspelt() {
        return locked(mutex_, true, [&] { return words_.size() - spellings_.size(); });
    }

    size_t nbytes() {
        return locked(mutex_, true, [&] { return words_.nbytes() + spellings_.nbytes(); });
    }

   private:
    static constexpr size_t BRIEF_SCAN = 64 * BRIEF;  // words, whose bits are tested 64 at a time

    Vocabulary words_;
    Spellings spellings_;
    std::mutex mutex_;
};

}  // namespace

void define(nb::module_& module) {
    nb::class_<Segment>(module, "PostingSegment", nb::dynamic_attr())
        .def_prop_ro("first", [](const Segment& self) { return self.first; })
        .def_prop_ro("stop", [](const Segment& self) { return self.stop; })
        .def_prop_ro("size", [](const Segment& self) { return self.size(); })
        .def_prop_ro("nbytes", [](const Segment& self) { return 8 * self.block.size(); })
        .def("block", own_block)
        .def("arrays", arrays)
        .def("vectors", vectors);
    nb::class_<SharedVocabulary>(module, "Vocabulary")
        .def(nb::init<>())
        .def("number", &SharedVocabulary::number)
        .def("find", &SharedVocabulary::find)
        .def("spell", &SharedVocabulary::spell)
        .def("near", &SharedVocabulary::near)
        .def_prop_ro("size", &SharedVocabulary::size)
        .def_prop_ro("unspelt", &SharedVocabulary::unspelt)
        .def_prop_ro("nbytes", &SharedVocabulary::nbytes);
    nb::class_<SharedCounts>(module, "LiveCounts", nb::dynamic_attr())
        .def(nb::init<>())
        .def("frequencies", &SharedCounts::frequencies)
        .def("totals", &SharedCounts::totals);
    module.def("invert", invert).def("merge_postings", merge);
    module.def("postings_on", on_block, nb::arg().noconvert(), nb::keep_alive<0, 1>());
    module.def("count_postings", count_postings);
    module.def("holders", holders).def("mark_holders", mark_holders);
    module.def("max_score", search).def("sparse_products", products);
}

}  // namespace orthoplex::ISA::sparse
