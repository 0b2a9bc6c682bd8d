"""The index of words: its vocabulary, lengths and saturated scores, against plain Python."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from orthoplex.index.results import Selection
from orthoplex.index.sparse.kernels import SEGMENT_ROWS
from orthoplex.index.sparse.postings import best_rows
from orthoplex.index.sparse.words import WordIndex

from . import twins


def random_lines(rng, rows):
    numbers = (3000 ** rng.random((rows, 12))).astype(int).tolist()
    sizes = rng.integers(0, 13, rows).tolist()
    return [
        b" ".join(b"w%d" % n for n in row[:size]) for row, size in zip(numbers, sizes, strict=True)
    ]


def built(lines, step):
    index = WordIndex()
    for start in range(0, len(lines), step):
        index = index.appended(lines[start : start + step])
    return index


def counted(index):
    """The words of each row, with their counts."""
    rows = []
    for offsets, terms, counts in index.postings.vectors(np.arange(index.postings.rows)):
        pairs = list(zip(index.vocabulary.spell(terms).split(), counts.tolist(), strict=True))
        rows += [dict(pairs[a:b]) for a, b in pairwise(offsets)]
    return rows


def test_words_are_numbered_as_they_come(native):
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("aé\t数"), size)) for size in rng.integers(1, 20, 5000)]
    numbers = {word: number for number, word in enumerate(dict.fromkeys(words))}
    vocabulary = native.Vocabulary()
    offsets, terms, _ = vocabulary.number([b"", f" {'  '.join(words)} ".encode(), b" "])
    assert offsets.tolist() == [0, 0, 5000, 5000]
    assert terms.tolist() == vocabulary.find(words) == [numbers[word] for word in words]
    assert vocabulary.spell(terms).decode() == " ".join(words) + " "
    assert min(vocabulary.find(["b", ""])) >= vocabulary.size == len(numbers)
    with pytest.raises(ValueError, match="no word"):
        vocabulary.spell(np.array([len(numbers)], np.uint32))


@pytest.mark.long
@pytest.mark.parametrize(
    ("rows", "size"), [(3000, 3000), (3000, 1234), (67_000, SEGMENT_ROWS + 70)]
)
def test_two_texts_in_different_segments_are_searched_at_an_older_size(native, rows, size):
    rng = np.random.default_rng(size)
    texts = [random_lines(rng, rows), [b"w1 " * 300, *random_lines(rng, rows - 1)]]
    indexes = [built(texts[0], rows // 7), built(texts[1], rows // 11)]
    live = rng.random(size) < 0.8
    alive, words = Selection.of(live), ["w1", "w2", "w30", "w500", "unknown"]
    clauses, scores = [], np.zeros(size)
    for lines, index in zip(texts, indexes, strict=True):
        split = [line.decode().split() for line in lines[:size]]
        lengths = np.array([len(row) for row in split])
        counts = np.array([[row.count(word) for row in split] for word in words])
        terms, weights = index.vocabulary.find(words), rng.exponential(size=5).tolist()
        assert index.totals(size, alive) == (np.count_nonzero(lengths[live]), lengths[live].sum())
        assert index.postings.frequencies(terms, size, alive) == list((counts > 0)[:, live].sum(1))
        clauses.append((index.postings.segments, terms, weights, 0.3, 0.15))
        for weight, count in zip(weights, counts, strict=True):
            scores += weight * count / (count + 0.3 + 0.15 * lengths)
    scores[scores == 0] = np.nan
    for k, share in [(1, 1), (10, 1), (200, 0.5), (10, 0.01)]:
        mask = live & (rng.random(size) < share)
        for allowed in (Selection.of(mask), Selection.of_rows(np.flatnonzero(mask), size)):
            assert best_rows(clauses, size, allowed, k, None) == twins.best(scores, mask, k)


def test_copied_rows_bring_only_their_own_words(native):
    rng = np.random.default_rng(1)
    lines, kept = random_lines(rng, 2000), np.flatnonzero(rng.random(2000) < 0.3)
    *_, copy = WordIndex().copying(built(lines, 300), kept)
    assert counted(copy) == [Counter(lines[row].split()) for row in kept]
    assert copy.vocabulary.size == len({word for row in kept for word in lines[row].split()})


@pytest.mark.parametrize("rows", [0, 450, 1000, 2000])
def test_arrays_hold_the_first_rows(native, rows):
    lines = random_lines(np.random.default_rng(2), 1000)
    copy = WordIndex.from_arrays(built(lines, 300).to_arrays(rows))
    assert counted(copy) == [Counter(line.split()) for line in lines[:rows]]
    assert copy.vocabulary.size == len(set(b" ".join(lines[:rows]).split()))


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("header", [0, 2], "format"),
        ("header", [2, 1], "follow one another"),
        ("header", [2, 3], "missing"),
        ("words", list(b"a a "), "twice"),
        ("words", list(b"a "), "no word"),
        ("segment_0", [0, 2, 1], "cut short"),
        ("segment_0", [0, 2, 1, 0, 0, 0, 2**62], "cut short"),
        ("segment_0", [0, 70_000, 1, 0, 0, 0, *[0] * 11], "rows are out of range"),
        ("segment_0", [0, 2, 1, 0, 0, 0, *[0] * 11], "differ in length"),
    ],
)
def test_damaged_arrays_are_refused(native, name, values, message):
    arrays = WordIndex().appended([b"a b", b"b"]).to_arrays(2)
    with pytest.raises(ValueError, match=message):
        WordIndex.from_arrays(arrays | {name: np.array(values, arrays[name].dtype)})


def test_the_rows_of_a_word_are_counted_listed_and_tested(native):
    rng = np.random.default_rng(5)
    shares = {"most": 0.9, "some": 0.05, "few": 0.002, "none": 0}
    masks = {word: rng.random(70_000) < share for word, share in shares.items()}
    lines = [" ".join(w for w in masks if masks[w][row]).encode() for row in range(70_000)]
    index = WordIndex()
    for start, stop in [(0, 100), (100, 69_001), (69_001, 69_990), (69_990, 70_000)]:
        index = index.appended(lines[start:stop])
    for word, mask in masks.items():
        assert index.count(word) == mask.sum()
        for size in (0, 777, 65_536, 69_500, 70_000):
            found = index.holders(word, size)
            assert found.ascending().tolist() == np.flatnonzero(mask[:size]).tolist()
            assert found.count == mask[:size].sum()
        assert (found.rows is None) == (word in ("most", "some"))
        for share in (0, 0.001, 0.5):
            rows = np.flatnonzero(rng.random(70_000) < share)
            assert index.have(word, rows).tolist() == mask[rows].tolist()


def test_counts_stay_true_from_version_to_version(native):
    rng, words = np.random.default_rng(6), ["w1", "w2", "w9", "w300", "unknown"]

    def tabled(lines):
        split = [line.decode().split() for line in lines]
        rows = [[*(word in row for word in words), bool(row), len(row)] for row in split]
        return np.array(rows, int).reshape(-1, len(words) + 2)

    def check(index, table, alive):
        expected = table[alive.ascending()].sum(axis=0)
        assert index.totals(len(table), alive) == (*expected[-2:],)
        asked = rng.permutation(len(words))[:3]
        terms = index.vocabulary.find([words[at] for at in asked])
        assert index.postings.frequencies(terms, len(table), alive) == [*expected[asked]]

    lines = random_lines(rng, 20_000)
    versions = [(built(lines, 7000), tabled(lines), Selection.of(np.ones(len(lines), bool)))]
    for turn in range(40):
        # Now and then the newest version is thrown away, and another takes its row numbers.
        index, table, alive = versions[-2 if turn % 9 == 8 else -1]
        more, gone = rng.choice([0, 1, 1, 1, 3]), 2000 if turn == 20 else rng.choice([0, 1, 2])
        added, stop = random_lines(rng, more), len(table) + int(more)
        alive = alive.changed(len(table), stop, rng.integers(stop, size=gone))
        versions.append((index.appended(added), np.vstack([table, tabled(added)]), alive))
        check(*versions[-1])
        if turn % 5 == 4:
            check(*versions[rng.integers(len(versions))])
            mask = rng.random(stop) < rng.choice([0.005, 0.2])
            check(*versions[-1][:2], Selection.of_rows(np.flatnonzero(mask), stop) & alive)


@pytest.mark.parametrize("letters", ["abA1", "aбé𐐨"])  # some of which share a bit
def test_the_words_a_slip_or_two_away_are_all_found_as_the_vocabulary_grows(native, letters):
    rng, vocabulary, words = np.random.default_rng(0), native.Vocabulary(), {}
    long = [letters[0] * size for size in (63, 64, 65, 900)]

    def drawn(count):
        return ["".join(rng.choice([*letters], size)) for size in rng.integers(1, 7, count)]

    for added in (drawn(300), drawn(200) + long):
        vocabulary.number([" ".join(added).encode()])
        words |= dict.fromkeys(added)
        for word in drawn(6) + long[1:3]:
            spelt = [
                x for x in words if abs(len(x) - len(word)) <= 2 and max(len(x), len(word)) <= 64
            ]
            apart = {other: twins.slips(word, other) for other in spelt}
            for most in (1, 2):
                terms, found, slips = vocabulary.near(word, most)
                assert sorted(zip(found, slips, strict=True)) == sorted(
                    each for each in apart.items() if each[1] <= most
                )
                assert terms == vocabulary.find(found)
        assert vocabulary.unspelt == 0
