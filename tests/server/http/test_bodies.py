"""Parsing a long body in pieces gives exactly what parsing it whole would."""

import json
import random
import re

import pytest

from orthoplex.database.errors import ApiError
from orthoplex.database.limits import MAX_DIM, MAX_METADATA_BYTES, MAX_VALUES
from orthoplex.database.requests.faults import FEW_FAULTS
from orthoplex.database.requests.points import InsertRequest
from orthoplex.database.requests.search import BatchQueryRequest
from orthoplex.server.http import bodies, json_limits
from orthoplex.server.http.json_limits import has_more_values

# These look like the gap between two points, or two vectors, and are not.
DECOYS = [None, {"text": '},{"id"'}, {"items": [{"id": 1}, {"id": 2}, {"vector": [[1], [2]]}]}]


def outcome(parse, model, body):
    try:
        return parse(model, body)
    except ApiError as error:
        return error.code, error.message


def some_insert(rng):
    points = [
        {"id": i, "vector": rng.choice([[1, 2.5], "AAAAAA=="]), "metadata": rng.choice(DECOYS)}
        for i in range(rng.randrange(30))
    ]
    if points and rng.random() < 0.3:
        rng.choice(points).update(rng.choice([{"id": ""}, {"vector": [None]}, {"typo": 1}]))
    return InsertRequest, {"points": points}


def some_batch(rng):
    vectors = [rng.choice([[1, 2.5], "AAAAAA=="]) for _ in range(rng.randrange(60))]
    if vectors and rng.random() < 0.3:
        vectors[rng.randrange(len(vectors))] = "not base64"
    fields = [
        ("vectors", vectors),
        ("include", ["vector", "metadata"]),
        ("filter", {"a": {"$in": [[1], [2], "x", "y"]}, "vectors": [[1], [2]]}),
        ("k", 3),
    ]
    return BatchQueryRequest, dict(fields if rng.random() < 0.8 else reversed(fields))


@pytest.mark.parametrize("make", [some_insert, some_batch])
def test_pieces_agree_with_the_whole(monkeypatch, make):
    rng = random.Random(0)
    for _ in range(500):
        monkeypatch.setattr(bodies, "PIECE_BYTES", rng.randrange(1, 200))
        model, fields = make(rng)
        body = json.dumps(fields, indent=rng.choice([None, 1])).encode()
        whole = outcome(bodies.parse, model, body)
        assert outcome(bodies.parse_long, model, body) == whole
        if not isinstance(whole, tuple):
            cut = body[: rng.randrange(1, len(body))]
            assert outcome(bodies.parse_long, model, cut) == outcome(bodies.parse, model, cut)


def test_a_stray_letter_is_placed_as_in_the_whole(monkeypatch):
    monkeypatch.setattr(bodies, "PIECE_BYTES", 100)
    points = [{"id": i, "vector": [1, 2]} for i in range(40)]
    for indent in (None, 1):
        body = json.dumps({"points": points}, indent=indent).encode()
        for comma in re.finditer(b",", body):
            spoilt = body[: comma.end()] + b"x" + body[comma.end() :]
            whole = outcome(bodies.parse, InsertRequest, spoilt)
            assert outcome(bodies.parse_long, InsertRequest, spoilt) == whole


def test_a_body_that_closes_too_soon_is_refused_and_not_taken_in_part(monkeypatch):
    monkeypatch.setattr(bodies, "PIECE_BYTES", 100)
    point = b'{"id":1,"vector":[1]}'
    for count in range(1, 20):
        body = b'{"points":[%b]},%b]}' % (b",".join([point] * count), point)
        whole = outcome(bodies.parse, InsertRequest, body)
        assert whole[0] == "invalid_json"
        assert outcome(bodies.parse_long, InsertRequest, body) == whole


@pytest.mark.parametrize("boolean", [True, False])
def test_a_boolean_among_fractions_is_no_number(boolean):
    code, message = refusal_of({"points": [{"id": 1, "vector": [0.1, boolean, 0.3]}]})
    assert code == "invalid_vector"
    assert message.startswith("points[0].vector must be a list of numbers")


@pytest.mark.parametrize("step", [1, 2, 3, 7, 1000])
def test_marks_inside_strings_are_not_values(monkeypatch, step):
    monkeypatch.setattr(json_limits, "STEP_BYTES", step)
    text = json.dumps([",[{:", '\\",,', "\\", ',"\\\\",', 0, 0]).encode()
    weight = 4 + 5  # a list, and the commas between its items
    assert (has_more_values(text, weight - 1), has_more_values(text, weight)) == (True, False)


@pytest.mark.parametrize("item", [b'{"":' * 30 + b"0" + b"}" * 30, b"[" * 30 + b"]" * 30, b"0"])
def test_the_largest_metadata_is_light_enough_in_any_shape(item):
    text = b",".join([item] * (MAX_METADATA_BYTES // (len(item) + 1)))
    assert not has_more_values(text, MAX_VALUES - MAX_DIM)


def test_a_long_body_is_never_parsed_in_one_call(monkeypatch):
    sizes, loads = [], bodies.loads
    monkeypatch.setattr(bodies, "loads", lambda text: sizes.append(len(text)) or loads(text))
    body = json.dumps({"points": [{"id": i, "vector": [0.5] * 100} for i in range(4000)]}).encode()
    assert len(bodies.parse_long(InsertRequest, body).points) == 4000
    assert max(sizes) < 2 * bodies.PIECE_BYTES < len(body) / 10


def refusal_of(body):
    with pytest.raises(ApiError) as refused:
        bodies.parse_long(InsertRequest, json.dumps(body).encode())
    return refused.value.code, refused.value.message


@pytest.mark.parametrize("count", [1, 10 * FEW_FAULTS])
def test_the_first_unknown_field_is_named_however_many_follow(count):
    fields = {'{"type":"extra_forbidden" é': 1} | {f"f{number}": 1 for number in range(count)}
    point = {"id": 1, "vector": [1]}
    code, message = refusal_of({"points": [point] * 5000 + [{"id": 2, **fields}, point]})
    assert code == "unknown_field"
    assert message.startswith("points[5000] has the unknown field")
    assert "é" in message


@pytest.mark.parametrize("shape", [lambda s: s, lambda s: [[1, s]], lambda s: {"b": {s: None}}])
def test_outsize_metadata_is_refused_before_it_is_written_out(shape):
    metadata = {"a": shape("x" * bodies.LONGEST_ITEM)}
    code, message = refusal_of({"points": [{"id": 1, "vector": [1], "metadata": metadata}]})
    assert code == "limit_exceeded"
    assert message.startswith("points[0].metadata has over 16,777,21")


def test_the_largest_metadata_passes_in_a_body_of_mostly_white_space():
    point = {"id": 1, "vector": [1], "metadata": {"a": "x" * (MAX_METADATA_BYTES - 8)}}
    body = json.dumps({"points": [point]}).encode() + b" " * bodies.LONGEST_ITEM
    assert len(bodies.parse_long(InsertRequest, body).points[0].metadata) == MAX_METADATA_BYTES


def test_a_point_of_megabytes_of_escapes_is_still_a_piece_of_its_own():
    point = {"id": 1, "vector": [1], "metadata": {"a": "é" * 500_000}}
    body, pauses = json.dumps({"points": [point] * 3}).encode(), []
    assert len(body) > 3 * (MAX_VALUES + bodies.PIECE_BYTES)
    parsed = bodies.parse_long(InsertRequest, body, lambda: pauses.append(1))
    assert (parsed, len(pauses)) == (InsertRequest.model_validate_json(body), 2)


def test_a_remembered_filter_serves_only_for_the_same_json(api):
    docs, values = api.create(1), [1, True, "1", None]
    docs.put([[0]] * 4, metadata=[{"n": value} for value in values])
    for _ in range(2):
        found = [docs.nearest([0], filter={"n": value}) for value in values]
        assert found == [["0"], ["1"], ["2"], ["3"]]
        for text, status in ((b"NaN", 422), (b"1" * 5000, 200)):
            body = b'{"filter":{"n":%b}}' % text
            assert api.post(f"{docs.path}/count", content=body).status_code == status
