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
        assert wire.literal(data) == encoded
        assert wire.dumps(data | {"n": (value, text, float("nan"))}) == encoded
        assert wire.loads(encoded) == {"n": [value, text, None], text: value, "set": [value]}


def test_one_that_was_received_can_be_printed():
    assert str(wire.loads(f"[{TEXT}]".encode())) == f"[{TEXT}]"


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
