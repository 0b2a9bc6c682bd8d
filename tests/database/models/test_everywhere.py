"""Tokens, backups, exports, the other client and a narrower dtype all carry `embed`."""

import asyncio

import numpy as np
import pytest

import orthoplex
from orthoplex.cli.main import main
from orthoplex.client import ApiError, AuthError, make_token
from tests.database.models.conftest import EMBED, flags_for, insert, models_at, of, stored
from tests.database.models.endpoint import vector_of
from tests.serving import KEY

TEXTS = {"a": "red fox", "b": "blue hen", "c": None}
BOTH = {"embed": EMBED, "vectors": {"v": {"embed": EMBED | {"model": "other"}}}}


def test_a_token_embeds_searches_and_reranks_only_its_own(model_server, served, name, endpoint):
    served.create_collection(name, embed=EMBED)
    insert(served, name, {"theirs": "secret fox"}, tenant="b")

    def client(access, **claims):
        grant = {"collection": name, "access": access, "filter": {"tenant": "a"}}
        return orthoplex.Client(model_server.url, api_key=make_token(KEY, [grant], **claims))

    with client("rw", limits={"points": 3}) as own, client("r") as reader:
        insert(own, name, TEXTS, tenant="a")
        endpoint.taken()
        for refused in (
            lambda: insert(own, name, {"theirs": "in vain"}, tenant="a"),
            lambda: insert(own, name, {"a": "in vain"}, tenant="b"),
            lambda: insert(reader, name, {"a": "in vain"}, tenant="a"),
            lambda: own.add_vector(name, "v", embed=EMBED),
            lambda: own.create_collection("more", embed=EMBED),
        ):
            with pytest.raises(AuthError):
                refused()
        with pytest.raises(ApiError, match="quota"):
            insert(own, name, {"d": "in vain"}, tenant="a")
        assert set(reader.query(name, q="fox", rerank={"model": "judge"}).ids) == {"a", "b"}
        assert endpoint.taken() == ["blue hen", "fox", "red fox"]
        assert "words" in [model.name for model in reader.list_models()]
        own.edit_metadata(name, filter={}, set={"body": "new"})
    assert stored(served, name) == of(dict.fromkeys(TEXTS, "new") | {"theirs": "secret fox"})


def test_a_restored_collection_goes_on_embedding(served, opened, name, endpoint, tmp_path):
    served.create_collection(name, **BOTH)
    insert(served, name, TEXTS)
    served.set_vectors(name, ["b"], [np.ones(8)])
    served.backup(tmp_path / "backup", name)
    opened.restore(tmp_path / "backup")
    assert opened.get_collection(name).embedding == served.get_collection(name).embedding
    endpoint.taken()
    insert(opened, name, TEXTS)
    assert endpoint.taken() == ["blue hen"]
    assert stored(opened, name) == stored(opened, name, "v") == of(TEXTS)


@pytest.mark.parametrize("file", ["points.jsonl", "points.parquet"])
def test_an_export_loads_with_its_models_and_with_no_others(tmp_path, endpoint, capsys, file):
    def run(command, collection, *flags):
        where = f"--data-dir={tmp_path}", f"--collection={collection}"
        return main([command, str(tmp_path / file), *where, *flags])

    with orthoplex.open(tmp_path, models=models_at(endpoint)) as db:
        source = db.create_collection("source", **BOTH)
        db.create_collection("unlike", embed=EMBED | {"model": "other"})
        insert(db, "source", TEXTS)
        endpoint.taken()
        assert run("export", "source") == run("ingest", "copy", *flags_for(endpoint)) == 0
        assert set(endpoint.taken()) == {"a"}  # which tells the dimension
        copy = db.get_collection("copy")
        assert (copy.embed, copy.vectors["v"].settings) == (EMBED, source.vectors["v"].settings)
        insert(db, "copy", {"d": "more"})
        assert stored(db, "copy") == stored(db, "copy", "v") == of(TEXTS | {"d": "more"})
        assert run("ingest", "unlike", *flags_for(endpoint)) == 1
        assert run("ingest", "new", f"--model=words={endpoint.url}/embeddings#changed") == 1
        assert capsys.readouterr().err.count("two models cannot be mixed") == 2
        assert [each.count for each in db.list_collections()] == [4, 3, 0]


def test_the_async_client_has_it_all(model_server, name):
    async def run():
        async with orthoplex.AsyncClient(model_server.url, api_key=KEY) as db:
            assert (await db.get_model("words")) in await db.list_models()
            await db.create_collection(name, embed=EMBED)
            await insert(db, name, TEXTS)
            return await db.query(name, q="blue hen", rerank={"model": "judge", "k": 1})

    assert asyncio.run(run()).ids == ["b"]


def test_it_is_stored_in_the_vectors_dtype(opened, name):
    half = {"embed": EMBED, "dtype": "float16"}
    opened.create_collection(name, **half, vectors={"v": half})
    for _ in range(2):
        insert(opened, name, TEXTS)
    opened.edit_metadata(name, ["b"], set={"body": "new"})
    texts = TEXTS | {"b": "new"}
    rounded = {
        id: t and vector_of(t).astype("<f2").astype("<f4").tobytes() for id, t in texts.items()
    }
    assert stored(opened, name) == stored(opened, name, "v") == rounded
    with pytest.raises(ApiError, match="uint8 cannot hold"):
        opened.add_vector(name, "bytes", dtype="uint8", embed=EMBED)
