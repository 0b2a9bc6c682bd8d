"""Whole collections are read in pages that their strict mode allows."""

import pickle

import httpx
import pytest

from orthoplex.client import InvalidRequestError, wire


def limit(server, name, **limits):
    body = {"strict_mode_config": {"enabled": True, **limits}}
    httpx.patch(f"{server.url}/collections/{name}", json=body, trust_env=False).raise_for_status()


def test_a_collection_with_small_pages_is_listed_and_exported(orthoplex, server, client, name):
    client.create_collection(name, 1, "l2")
    client.insert(name, ids := [*"abcde"], [[n] for n in range(5)])
    limit(server, name, max_query_limit=2, search_allow_exact=False)
    assert [point.id for point in client.points(name)] == ids
    with pytest.raises(InvalidRequestError, match="3 > 2") as refused:
        client.scroll(name, limit=3)
    assert refused.value.strict_mode == {"max_query_limit": 2}
    assert orthoplex("export", "all.jsonl", "--collection", name).status == 0
    assert orthoplex("ingest", "all.jsonl", "--collection", f"{name}-copy").status == 0
    assert [point.id for point in client.points(f"{name}-copy")] == ids


def test_a_refusal_names_the_setting_and_what_was_stored_before_it(
    server, client, name, monkeypatch
):
    client.create_collection(name, 1, "l2")
    limit(server, name, max_points_count=3)
    monkeypatch.setattr(wire, "MAX_ITEMS", 2)
    with pytest.raises(InvalidRequestError, match="first 2 points were stored") as refused:
        client.insert(name, range(4), [[n] for n in range(4)])
    assert pickle.loads(pickle.dumps(refused.value)).strict_mode == {"max_points_count": 3}
