"""Integers past Python's limit of 4,300 digits travel exactly, and the limit stays as it was."""

import json
import random
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from orthoplex.client import wire

BIG = 7**7000
TEXT = str(Decimal(BIG))  # 5,916 digits, by a way that has no limit


def exactly(text):
    return json.loads(text, parse_int=Decimal)


@pytest.fixture(autouse=True)
def limited(monkeypatch):
    """The strictest limit that a program can have, and no way to lift it."""
    before, set_limit = sys.get_int_max_str_digits(), sys.set_int_max_str_digits
    set_limit(640)
    monkeypatch.delattr(sys, "set_int_max_str_digits")
    yield
    set_limit(before)


@pytest.mark.parametrize("length", [20, 640, 641, 4300, 4301, 20_001])
def test_encoding_and_decoding_agree_with_decimal(length):
    mixed = random.Random(length).randrange(10 ** (length - 1), 10**length)
    for value in (mixed, -mixed, 10**length, 1 - 10**length):
        text = str(Decimal(value))
        data = {"n": [value, text, None], value: Decimal(value), "set": {value}}
        encoded = f'{{"n":[{text},"{text}",null],"{text}":{text},"set":[{text}]}}'.encode()
        assert wire.dumps_keeping_nan(data) == encoded
        assert wire.dumps(data | {"n": (value, text, float("nan"))}) == encoded
        assert wire.loads(encoded) == {"n": [value, text, None], text: value, "set": [value]}


def test_one_that_was_received_can_be_printed():
    assert str(wire.loads(f"[{TEXT}]".encode())) == f"[{TEXT}]"


def test_the_client_stores_edits_and_filters_by_them(either, name):
    either.create_collection(name, 1)
    either.insert(name, ["a", "b"], [[1], [2]], [{"n": BIG}, {"n": BIG + 1}])
    assert either.edit_metadata(name, filter={"n": BIG}, set={"m": [-BIG]}).count == 1
    assert either.get(name, ["a", "b"]).metadata == [{"n": BIG, "m": [-BIG]}, {"n": BIG + 1}]


@pytest.mark.parametrize(("file", "form"), [("a.jsonl", "{}\n"), ("a.json", "[{}]")])
def test_the_commands_keep_them(orthoplex, ingest, client, name, stored, file, form):
    Path(file).write_text(form.format(f'{{"id": "a", "vector": [1.0], "n": {TEXT}}}'))
    assert ingest(file).status == 0
    assert stored() == [("a", [1.0], {"n": BIG})]

    query = ("query", "--collection", name, "--vector=[1.0]", f'--filter={{"n": {TEXT}}}')
    assert f'{{"n": {TEXT}}}' in orthoplex(*query).out
    assert exactly(orthoplex(*query, "--json").out)["hits"][0]["metadata"] == {"n": BIG}
    assert exactly(orthoplex("export", "-", "--collection", name).out)["metadata"] == {"n": BIG}

    assert orthoplex("export", "a.parquet", "--collection", name).status == 0
    client.drop_collection(name)
    assert ingest("a.parquet").status == 0
    assert stored() == [("a", [1.0], {"n": BIG})]


def test_one_that_is_no_metadata_is_a_bad_row_with_its_cause(ingest):
    rows = [("1", "[1]"), (TEXT, "[1]"), ("2", f"[{TEXT}]"), ("3", TEXT)]
    lines = [f'{{"id": {id}, "vector": {vector}}}' for id, vector in rows]
    Path("a.jsonl").write_text("\n".join([*lines, TEXT]))
    assert ingest("a.jsonl", "--rejects=bad.jsonl", "--json").json["stored"] == 1
    rejects = list(map(exactly, Path("bad.jsonl").read_text().splitlines()))
    causes = ["5,916 bytes", "too large for float32", "not a list", "neither an object"]
    for cause, reject in zip(causes, rejects, strict=True):
        assert cause in reject["reason"]
    assert rejects[0]["record"]["id"] == BIG
