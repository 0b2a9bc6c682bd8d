import json
import random

import numpy as np
import pytest

from orthoplex.database.arrays.saved import Damaged
from orthoplex.database.arrays.text_list import CHECK_BITS, TextList
from orthoplex.index import kernels

TEXTS = [
    json.dumps("é\0x" * (n % 9) + "y" * (n % 5), ensure_ascii=False).encode() for n in range(45)
]
READS = {
    "take": lambda texts, row: texts.take([row]),
    "decoded": lambda texts, row: texts.decoded([row]),
    "slice": lambda texts, row: texts[row : row + 1],
    "json_run": lambda texts, row: texts.json_run(row, row + 1, 1),
    "containing": lambda texts, row: texts.containing(np.array([row]), b"a"),
    "least": lambda texts, row: texts.least(np.array([row]), 1),
}


def checksum(text):
    def mixed(total):
        total = total * 0x9E3779B97F4A7C15 % 2**64
        return total ^ total >> 32

    whole, total = len(text) // 8 * 8, mixed(len(text) + 1)
    for word in [*np.frombuffer(text[:whole], "<u8").tolist(), int.from_bytes(text[whole:], "big")]:
        total = mixed(total ^ word)
    return total * 0x9E3779B97F4A7C15 % 2**64 >> 64 - CHECK_BITS


@pytest.mark.parametrize("build", kernels.SUPPORTED)
def test_every_build_writes_the_same_checksums(build):
    texts = [random.Random(size).randbytes(size) for size in range(40)]
    ends = np.empty(len(texts), np.uint64)
    assert kernels.load(build).mark_ends(texts, 5, ends) == 39
    assert (ends >> CHECK_BITS).tolist() == (5 + np.cumsum(range(40))).tolist()
    assert (ends % 2**CHECK_BITS).tolist() == [*map(checksum, texts)]


@pytest.mark.parametrize("read", READS.values(), ids=READS)
def test_any_flipped_bit_and_a_page_of_zeros_are_noticed(read):
    saved = TextList(TEXTS).saved(len(TEXTS))
    texts, ends, text = TextList.restored(saved), saved["ends"], saved["text"]
    for place, row in enumerate(np.repeat(range(len(TEXTS)), [*map(len, TEXTS)]).tolist()):
        text[place] ^= 1 << place % 8
        with pytest.raises(Damaged, match="checksum"):
            read(texts, row)
        text[place] ^= 1 << place % 8
        read(texts, row)
    ends[:9] = 0
    with pytest.raises(Damaged, match="checksum"):
        read(texts, 4)


def test_texts_come_as_one_json_array():
    texts, values = TextList(TEXTS), [*map(json.loads, TEXTS)]
    for rows in ([], [3], [44, 0, 7, 7]):
        assert json.loads(texts.json_array(np.array(rows, int))) == [values[row] for row in rows]
    for most in (1, 100, 10**6):
        array, stop = texts.json_run(5, 99, most)
        assert json.loads(array) == values[5:stop]
        assert stop == 6 or sum(map(len, TEXTS[5:stop])) <= most


def test_a_part_is_found_within_one_text_only():
    words = ["", "a", "ab", "ba", "a\0b", "é", "e\u0301", "b" * 300 + "a"] * 3
    texts, rows = TextList([word.encode() for word in words]), np.arange(len(words))[::-1].copy()
    for part in [*words, "aa", "\0", "e"]:
        found = texts.containing(rows, part.encode()).tolist()
        assert found == [part in words[row] for row in rows]


@pytest.mark.parametrize("build", kernels.SUPPORTED)
def test_every_build_finds_a_part_wherever_it_stands(build):
    rng = random.Random(0)
    words = [bytes(rng.choices(b"ab\xe9", k=rng.randrange(200))) for _ in range(150)]
    saved, rows = TextList(words).saved(len(words)), np.arange(len(words))
    texts = kernels.load(build).Texts(saved["ends"], saved["text"], Damaged)
    for word, following in zip(words, words[1:] + words[:1], strict=True):
        size, at = rng.choice([*range(1, 12), 63, 64, 65]), rng.randint(0, len(word))
        for part in word[:size], word[-size:], word[at : at + size], word[-size:] + following[:1]:
            texts.containing(rows, part, found := np.empty(len(rows), np.bool_))
            assert found.tolist() == [part in each for each in words]


def test_the_least_texts_are_in_the_order_of_their_characters():
    words = ["b", "", "é", "\U0001f600", "\uffff", "a", "a\0", "ab", "Z"]
    texts, rows = TextList([word.encode() for word in words]), np.arange(len(words))[::-1].copy()
    for count in range(len(words) + 2):
        assert [words[rows[at]] for at in texts.least(rows, count)] == sorted(words)[:count]
