"""Random messages, drawn from the descriptors, so that no field is left untried."""

import random
from collections import Counter

import grpc
import pytest

from orthoplex.server.grpc.methods import ROUTES
from tests.server.grpc.calling import METHODS
from tests.server.grpc.test_messages import NEW, call, point  # noqa: F401

NUMBERS = [0, 1, 1, 2, 2, 5, 2**31 - 1]
FRACTIONS = [0, 0.5, 0.5, 1, -1, 3e38, float("inf"), float("nan")]
WORDS = ["dense", "dense", "sparse", "multi", "a", "a", "", "é[\0", "2024-03-01"]


def some_fields(rng, kind, depth):
    chosen = {
        field.containing_oneof or field: field
        for field in rng.sample([*kind.fields], len(kind.fields))
    }
    return {
        field.name: some_values(rng, field, depth)
        for group, field in chosen.items()
        if (depth or not field.message_type)
        and rng.random() < (0.25 if field.has_presence and group.name[0] == "_" else 0.9)
    }


def some_values(rng, field, depth):
    if field.message_type and field.message_type.GetOptions().map_entry:
        return {rng.choice(WORDS): some_value(rng, field.message_type.fields[1], depth)}
    if field.is_repeated:
        return [some_value(rng, field, depth) for _ in range(rng.choice([0, 1, 2, 2]))]
    return some_value(rng, field, depth)


def some_value(rng, field, depth):
    if field.message_type:
        return some_fields(rng, field.message_type, depth - 1)
    if field.enum_type:
        return rng.choice([99, *field.enum_type.values_by_number])
    others = {field.TYPE_STRING: WORDS, field.TYPE_BOOL: [False, True]}
    others |= {field.TYPE_FLOAT: FRACTIONS, field.TYPE_DOUBLE: FRACTIONS}
    return rng.choice(others.get(field.type, NUMBERS))


@pytest.mark.long
def test_each_field_has_its_place_in_rest_and_none_fails_the_server(call, rpc, name):  # noqa: F811
    rng, codes = random.Random(0), Counter()
    call("Upsert", points=[point(id, {"a": id}, **NEW) for id in range(6)])
    others = {"Collections/Create", "Collections/Delete", "Collections/UpdateAliases"}
    for method in [each for each in ROUTES if each.startswith(("Points/", "Collections/"))]:
        kind = METHODS[method].input_type
        for _ in range(60):
            fields = some_fields(rng, kind, 6)
            if "collection_name" in kind.fields_by_name:
                fields["collection_name"] = "?" if method in others else name
            try:
                rpc(method, **fields)
                code, text = "OK", ""
            except grpc.RpcError as error:
                code, text = error.code().name, error.details()
            assert code in ("OK", "INVALID_ARGUMENT", "NOT_FOUND"), (text, fields)
            assert "unknown field" not in text, fields
            codes[code] += 1
    assert min(codes["OK"], codes["INVALID_ARGUMENT"]) > 300, codes
