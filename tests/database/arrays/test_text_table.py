"""Finding the rows of a text, against a search of a plain list."""

import random

import pytest

from orthoplex.database.arrays import text_table
from orthoplex.database.arrays.text_table import TextTable


@pytest.mark.parametrize("case", ["plain", "hashes collide"])
def test_the_last_row_of_a_text_is_found_in_every_version(monkeypatch, case):
    monkeypatch.setattr(text_table, "RECENT_ROWS", 16)
    if case == "hashes collide":
        monkeypatch.setattr(text_table, "xxh3_64_intdigest", lambda text: len(text) % 3 << 62)
    rng, table, texts = random.Random(0), TextTable(), []
    known = ["", *(f"é\0{'x' * rng.randrange(5)}{number}" for number in range(150))]
    for turn in range(60):
        texts += rng.choices(known[:-20], k=rng.choice([1, 5, 40]))
        table.extend(texts[len(table) :])
        if turn % 7 == 0:
            table = TextTable.restored(table.saved())
        size, wanted = rng.randint(0, len(texts)), rng.sample(known, rng.choice([2, 100]))
        last = {text: row for row, text in enumerate(texts[:size])}
        assert table.last_rows(wanted, size) == [last.get(text, -1) for text in wanted]
    assert table.run(0, len(table)) == table.take(range(len(texts))) == texts
    assert 1 < len(table.saved()["tables"]) < 6
