"""Models at an endpoint: its limits, its failures, and its secrets."""

import base64
import logging
import socket

import pytest

import orthoplex
from orthoplex.cli.main import main
from orthoplex.client import ApiError, ConflictError
from orthoplex.database.models import remote
from tests.database.models.conftest import EMBED, MODEL_KEY, insert, of, stored
from tests.database.models.endpoint import DIM
from tests.rest import Api
from tests.serving import KEY


@pytest.fixture
def db(opened, name, endpoint, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0.01,) * 3)
    opened.create_collection(name, embed=EMBED)
    endpoint.reset()
    return opened


def test_the_models_are_listed_with_no_address(model_server, served):
    found = {each.name: (each.kind, each.dim, each.max_tokens) for each in served.list_models()}
    assert found["words"] == ("embed", DIM, None)
    assert found["judge"] == ("rerank", None, None)
    assert found["all-MiniLM-L6-v2"] == ("embed", 384, 256)
    with Api(model_server) as api:
        assert api.get("/v1/models").status_code == 401
        for path in "/v1/models", "/v1/models/words":
            assert (
                "127.0.0.1" not in api.get(path, headers={"api-key": KEY}).raise_for_status().text
            )


def test_a_large_write_goes_in_batches_that_are_halved_if_refused(db, name, endpoint):
    texts = {str(i): f"text {i}" * (1 + 500 * (i < 90)) for i in range(2500)}
    insert(db, name, texts)
    assert max(len("".join(each["texts"])) for each in endpoint.requests) <= remote.MOST_BYTES
    assert len(endpoint.requests) < 30
    assert endpoint.taken() == sorted(texts.values())
    endpoint.before = lambda some: len(some) > 32 and (413, {"error": "batch size is over 32"})
    assert insert(db, name, more := {str(i): f"more {i}" for i in range(200)}).truncated == 0
    assert stored(db, name) == of(texts | more)


@pytest.mark.parametrize(
    "refusal",
    [
        (400, {"error": {"message": "This model's maximum context length is 8192 tokens"}}),
        (500, {"error": {"message": "input is too large to process"}}),
    ],
)
def test_a_text_that_is_refused_as_too_long_is_cut_and_counted(db, name, endpoint, refusal):
    endpoint.before = lambda some: max(map(len, some)) > 1000 and refusal
    long = "".join(map(str, range(1000)))
    assert insert(db, name, {"a": "short", "b": long, "c": long}).truncated == 2
    [sent] = [text for text in endpoint.taken() if 750 <= len(text) <= 1000]
    assert long.startswith(sent)
    assert stored(db, name) == of({"a": "short", "b": sent, "c": sent})


@pytest.mark.parametrize(
    ("answer", "tries", "code"),
    [
        ((429, {}, ("retry-after", "0.1")), 4, "model_unavailable"),
        ((503, {}), 4, "model_unavailable"),
        ((429, {"error": {"code": "insufficient_quota"}}), 1, "model_failed"),
        ((404, {"error": "model not found"}), 1, "model_failed"),
        ((307, {}, ("location", "/v1/elsewhere")), 1, "model_failed"),
        ((200, "a page"), 1, "model_failed"),
        ((200, {"data": []}), 1, "model_failed"),
        ((200, {"data": [{"index": 0, "embedding": [1e99] * DIM}]}), 1, "model_failed"),
        ((200, {"data": [{"index": 0, "embedding": [None] * DIM}]}), 1, "model_failed"),
        ((200, {"data": [{"index": 0, "embedding": [0] * DIM}]}), 1, "model_failed"),
        ((200, {"data": [{"index": 0, "embedding": [1, 2]}]}), 1, "model_mismatch"),
    ],
)
def test_only_a_passing_fault_is_tried_again(db, name, endpoint, answer, tries, code):
    endpoint.before = lambda _: answer
    with pytest.raises(ApiError, match="'words'") as raised:
        insert(db, name, {"a": "one"})
    assert (raised.value.code, len(endpoint.taken()), db.count(name)) == (code, tries, 0)
    endpoint.before = lambda _: len(endpoint.requests) < tries and answer
    insert(db, name, {"a": "one"})
    assert stored(db, name) == of({"a": "one"})


def test_an_answer_in_base64_is_read(db, name, endpoint):
    item = {"index": 0, "embedding": base64.b64encode(of({"a": "one"})["a"]).decode()}
    endpoint.before = lambda _: (200, {"data": [item]})
    insert(db, name, {"a": "one"})
    assert stored(db, name) == of({"a": "one"})


def test_a_secret_that_is_quoted_in_part_or_encoded_is_hidden(endpoint):
    url = endpoint.url.replace("//", "//me:hush@") + "/embeddings?key=abcdef%2Fghijkl"
    quotes = "abcdef...kl", "abcdef%2Fghijkl", base64.b64encode(b"me:hush").decode(), "127.0.0.1"
    endpoint.before = lambda _: (400, {"error": "Wrong: " + " ".join(quotes)})
    with (
        orthoplex.open(":memory:", models={"words": url}) as db,
        pytest.raises(ApiError, match=r'"Wrong:( \*\*\*){4}"'),
    ):
        db.create_collection("a", embed=EMBED)


def test_an_endpoint_that_is_down_is_listed_and_says_so(monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0.01,))
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}/v1/embeddings"
        with orthoplex.open(":memory:", models={"words": url}) as db:
            assert (db.list_models()[-1].kind, db.list_models()[-1].dim) == ("embed", None)
            with pytest.raises(ApiError, match=r"gave no answer \(ConnectError\)"):
                db.create_collection("a", embed=EMBED)


def test_another_model_under_the_same_name_is_refused(tmp_path, endpoint):
    with orthoplex.open(tmp_path, models={"words": f"{endpoint.url}/embeddings#one"}) as db:
        db.create_collection("a", embed=EMBED)
    with (
        orthoplex.open(tmp_path, models={"words": f"{endpoint.url}/embeddings#two"}) as db,
        pytest.raises(ConflictError, match=r"endpoint:one.*endpoint:two"),
    ):
        insert(db, "a", {"a": "one"})


@pytest.mark.parametrize("status", [400, 401])
def test_a_key_goes_to_its_own_model_and_nowhere_else(model_server, served, name, endpoint, status):
    served.create_collection(
        name, embed=EMBED, vectors={"v": {"embed": EMBED | {"model": "other"}}}
    )
    insert(served, name, {"a": "one"})
    keys = {each["model"]: each["key"] for each in endpoint.requests}
    assert keys == {"words": f"Bearer {MODEL_KEY}", "other/model": None}
    endpoint.before = lambda _: (status, {"error": f"{MODEL_KEY} is wrong for {endpoint.url}"})
    with pytest.raises(ApiError, match=f"answered {status}") as raised:
        served.query(name, q="two")
    files = b"".join(p.read_bytes() for p in model_server.data_dir.rglob("*") if p.is_file())
    for secret in MODEL_KEY, f"127.0.0.1:{endpoint.server_port}":
        assert secret not in str(raised.value)
        assert secret.encode() not in files


def test_secrets_in_a_url_are_sent_and_not_logged(endpoint, caplog):
    caplog.set_level(logging.DEBUG)
    url = endpoint.url.replace("//", "//me:hush@") + "/embeddings?key=quiet"
    with orthoplex.open(":memory:", models={"words": url}) as db:
        db.create_collection("a", embed=EMBED)
    assert endpoint.requests[0]["key"] == f"Basic {base64.b64encode(b'me:hush').decode()}"
    assert caplog.text
    assert [word for word in ("hush", "quiet") if word in caplog.text] == []


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("hush", "takes NAME=WHERE"),
        ("a=http://me:hush@127.0.0.1:9/v1", "ends in /embeddings or /rerank"),
        ("a=http://127.0.0.1:hush/v1/embeddings", "ends in /embeddings or /rerank"),
        ("http://127.0.0.1:9/v1/embeddings?hush=1", "a model's name is"),
        ("a=./absent/hush", "in a folder that exists"),
    ],
)
def test_a_wrong_flag_is_refused_and_not_shown(capsys, tmp_path, flag, cause):
    assert main(["count", "--collection=a", f"--data-dir={tmp_path}", "--model", flag]) == 2
    printed = capsys.readouterr().err
    assert cause in printed
    assert "hush" not in printed
