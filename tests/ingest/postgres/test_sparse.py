"""A `sparsevec` column becomes a sparse vector of its name."""

import httpx
import numpy as np
import pytest

from tests.ingest.postgres.conftest import eventually


@pytest.fixture
def post(server, name):
    def call(route, **body):
        url = f"{server.url}/v1/collections/{name}/{route}"
        return httpx.post(url, json=body, trust_env=False).json()

    return call


@pytest.fixture
def named(post):
    """Each point's named vectors."""
    return lambda: {p["id"]: p.get("vectors", {}) for p in post("scroll").get("points", ())}


def test_a_search_agrees_with_pgvector(sql, load, post):
    chance = np.random.default_rng(0)
    rows = chance.random((41, 30), np.float32) * (chance.random((41, 30)) < 0.3)
    sql("CREATE TABLE t (id int PRIMARY KEY, words sparsevec(30))")
    for id, row in enumerate(rows[1:]):
        sql("INSERT INTO t VALUES (%s, %s::vector::sparsevec)", (id, row.tolist()))
    sql("CREATE INDEX ON t USING hnsw (words sparsevec_l2_ops); SET enable_indexscan = off")
    assert "searched by the inner product" in load("--table", "t").err
    product = "SELECT id::text, -(words <#> %s::vector::sparsevec) FROM t ORDER BY 2 DESC LIMIT 10"
    theirs = dict(sql(product, [rows[0].tolist()]).fetchall())
    (indices,) = rows[0].nonzero()
    query = {"indices": indices.tolist(), "values": rows[0][indices].tolist()}
    hits = post("query", vector=query, using="words")["hits"]
    assert {hit["id"]: hit["score"] for hit in hits} == pytest.approx(theirs)


def test_beside_a_dense_vector_it_may_be_null_or_empty(items, sql, load, named, post):
    load("--table", "items")
    sql("""ALTER TABLE items ADD "a/b ?" sparsevec;
        UPDATE items SET "a/b ?" = '{1:0.5,1000000000:-2}/1000000000' WHERE id = 1;
        UPDATE items SET "a/b ?" = '{}/5' WHERE id = 2""")
    first = {"a/b ?": {"indices": [0, 999_999_999], "values": [0.5, -2]}}
    assert load("--table", "items", "--dry-run", "--json").json["points"][1]["vectors"] == first
    assert load("--table", "items", "--json").json["skipped"] == 0
    assert named() == {"1": first, "2": {"a/b ?": {"indices": [], "values": []}}, "3": {}}
    assert post("get", ids=["1"])["points"][0]["vector"] == [1, 1]


def test_an_array_beside_it_may_or_may_not_be_a_vector(sql, load, post):
    sql("CREATE TABLE t AS SELECT 1 AS id, '{2}'::real[] AS prices, '{1:1}/1'::sparsevec AS s")
    assert "any of 'prices', 's' could be the vector" in load("--table", "t").err
    load("--table", "t", "--vector-column", "s")
    assert post("get", ids=["1"])["points"][0]["metadata"] == {"prices": [2]}
    assert "has no unnamed vector" in load("--table", "t", "--vector-column", "prices").err


@pytest.mark.long
def test_it_is_followed(sql, follow, named):
    one, two = {"indices": [0], "values": [1]}, {"indices": [1], "values": [2]}
    sql("CREATE TABLE items (id int PRIMARY KEY, a sparsevec(2))")
    sql("INSERT INTO items VALUES (1, '{1:1}/2'), (2, '{2:2}/2')")
    follow().says("Following").kill()
    follower = follow().says("Following")
    sql("UPDATE items SET a = NULL WHERE id = 2")
    eventually(named, {"1": {"a": one}})
    assert "copied again" not in follower.output
    sql("ALTER TABLE items ADD b sparsevec(2) DEFAULT '{2:2}/2'")
    eventually(named, {"1": {"a": one, "b": two}, "2": {"b": two}})
