"""Filters against the client's local mode, without HTTP, so that there can be thousands."""

import random

import pytest
from pydantic import TypeAdapter
from pydantic_core import to_json
from qdrant_client import models
from qdrant_client.local.payload_filters import check_filter
from qdrant_client.local.siphash import point_id_slice

from orthoplex.database.arrays.text_table import TextTable
from orthoplex.database.filters.slices import BLOCK, id_hashes
from orthoplex.database.filters.text import analysed
from orthoplex.database.filters.times import instant
from orthoplex.database.state.rows import RowLog
from orthoplex.database.state.schema import Schema
from orthoplex.server.qdrant.filters import QdrantFilter
from orthoplex.storage.records import Definition
from tests.server.qdrant.samples import IDS, some_filter, some_payload

PLAIN = Schema.of(Definition("plain", 2, "l2", {}, {}))


def table_of(ids):
    table = TextTable()
    table.extend(list(ids))
    return table


def found(log, ids, rows):
    return [row for row in log.ids.last_rows(ids, rows) if row >= 0]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_filters_agree_with_local_mode_as_points_arrive(seed):
    rng, parser = random.Random(seed), TypeAdapter(QdrantFilter)
    log, points, informative = RowLog(), [], 0
    for _ in range(500):
        while len(points) < 60 or rng.random() < 0.05:
            id = IDS[len(points)] if len(points) < len(IDS) else 5000 + len(points)
            points.append((id, some_payload(rng)))
            log.append([str(id)], [to_json(points[-1][1])])
        rows = rng.choice([len(points), rng.randint(30, len(points))])  # some readers lag
        if rng.random() < 0.02:
            log.matcher.prepare(rows)

        filter = some_filter(rng)
        sent = filter.model_dump_json(by_alias=True, exclude_none=True)
        tree = analysed(parser.validate_json(sent).bound(PLAIN), PLAIN.analyser)
        mask = log.matcher.mask(tree, rows, lambda has, rows=rows: found(log, [*has.ids], rows))
        expected = [check_filter(filter, payload, id, {}) for id, payload in points[:rows]]
        assert mask.tolist() == expected, sent
        informative += any(expected) and not all(expected)
    assert informative > 250


def some_place(rng):
    """On so coarse a grid that many lie on an area's edge."""
    return {"lat": rng.randrange(-80, 81, 20), "lon": rng.randrange(-180, 181, 45)}


def some_area(rng):
    def ring():
        corners = [some_place(rng) for _ in range(rng.randint(3, 6))]
        return {"points": [*corners, corners[0]]}

    return rng.choice(
        [
            {"geo_radius": {"center": some_place(rng), "radius": rng.uniform(0, 2e7)}},
            {"geo_bounding_box": {"top_left": some_place(rng), "bottom_right": some_place(rng)}},
            {"geo_polygon": {"exterior": ring(), "interiors": rng.choice([None, [ring()]])}},
        ]
    )


def test_geo_conditions_agree_with_local_mode():
    rng, parser, log = random.Random(0), TypeAdapter(QdrantFilter), RowLog()
    values = [some_place(rng) for _ in range(150)]
    payloads = [{"at": at} for at in (*values, values[:2], [], {"lat": 1}, "here", None)]
    log.append([*map(str, range(len(payloads)))], [*map(to_json, payloads)])
    informative = 0
    for _ in range(200):
        sent = {"must": {"key": "at", **some_area(rng)}}
        expected = [check_filter(models.Filter(**sent), payload, 0, {}) for payload in payloads]
        tree = parser.validate_python(sent).bound(PLAIN)
        assert log.matcher.mask(tree, len(payloads)).tolist() == expected
        informative += any(expected)
    assert informative > 100


def test_ids_are_hashed_as_in_local_mode_as_they_arrive():
    ids, remembered = [*IDS, *range(5000, 5000 + BLOCK)], {}
    for size in (3, len(ids), 40):
        hashes = id_hashes(table_of(map(str, ids)), size, remembered).tolist()
        assert hashes == [point_id_slice(id, 2**64) for id in ids[:size]]
    assert len({*id_hashes(table_of(["doc/1", "é", "²", str(2**64)]), 4, {}).tolist()}) == 4


@pytest.mark.parametrize(
    ("text", "microseconds"),
    [
        ("1970-01-02", 86_400_000_000),
        ("1970-01-01T01:00:00+01:00", 0),
        ("1970-01-01 00:00:00 -00:30", 1_800_000_000),
        ("1969-12-31T23:59:59.9999999Z", -1),
        ("1970-01-01 00:00:01.5 UTC", 1_500_000),
        ("0001-01-01T00:00:00+23", -(719_162 * 24 + 23) * 3_600_000_000),
        *((text, None) for text in ("1970", "0000-01-01", "1970-01-01T24:00", "١٩٧٠-01-01")),
    ],
)
def test_dates_are_read_to_the_microsecond(text, microseconds):
    assert instant(text) == microseconds
