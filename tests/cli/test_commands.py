"""`collections`, `query`, `evaluate`, `rebuild`, `plan` and `serve`."""

import json
import math
import os
import pty
import socket
import subprocess
import sys

import numpy as np
import pytest

from orthoplex.cli.main import COMMANDS
from tests.serving import ORTHOPLEX

VECTORS = np.random.default_rng(3).normal(size=(500, 16)).astype(np.float32)
NEAREST = np.argsort(np.linalg.norm(VECTORS - VECTORS[0], axis=1))


@pytest.fixture
def on_points(orthoplex, client, name):
    client.create_collection(name, 16, "l2")
    client.insert(name, range(500), VECTORS, [{"row": row} for row in range(500)])
    return lambda command, *words: orthoplex(command, "--collection", name, *words)


@pytest.fixture
def on_named(orthoplex, client, name):
    kinds = {"image": {"dim": 16}, "words": {"kind": "sparse"}, "rows": {"kind": "multi", "dim": 2}}
    client.create_collection(name, vectors=kinds)
    words = [{row % 7: row} for row in range(50)]
    vectors = {"image": VECTORS[:50], "words": words, "rows": VECTORS[:50].reshape(50, 8, 2)}
    client.insert(name, range(50), vectors, [{"row": n, "body": f"w{n % 7}"} for n in range(50)])
    return lambda command, *words: orthoplex(command, "--collection", name, *words)


def cells(text):
    return [line.split() for line in text.splitlines()]


def test_collections_are_listed_and_described(on_points, orthoplex, name):
    assert [name, "500", "16", "l2"] in [row[:4] for row in cells(orthoplex("collections").out)]
    assert name in [each["name"] for each in orthoplex("collections", "--json").json["collections"]]
    assert ["points", "500"] in cells(on_points("collections").out)


def test_query_by_id_prints_a_table(on_points):
    header, *rows = cells(on_points("query", "--id", 0, "-k", 3, "--exact").out)
    assert header == ["id", "distance", "metadata"]
    assert [int(row[0]) for row in rows] == NEAREST[1:4].tolist()
    assert float(rows[0][1]) == pytest.approx(math.dist(VECTORS[0], VECTORS[NEAREST[1]]), 1e-4)


def test_query_by_vector_with_a_filter_prints_json(on_points):
    words = ["--vector", VECTORS[0].tolist(), "--filter", '{"row": {"$gte": 250}}', "--exact"]
    hits = on_points("query", *words, "--json").json["hits"]
    assert [hit["metadata"]["row"] for hit in hits] == NEAREST[NEAREST >= 250][:10].tolist()


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--text body w3 --text body me:w4@host", {"text": {"body": "w3 me w4 host"}}),
        (
            "--id 0 --text body w3 --fusion dbsf",
            {"id": 0, "text": {"body": "w3"}, "fusion": "dbsf"},
        ),
        ("--like 1 --like 2 --unlike 3", {"like": [1, 2], "unlike": [3]}),
        ("--id 0 --group-by body --group-size 2", {"id": 0, "group_by": "body", "group_size": 2}),
        ("--id 0 --diversity 0.9", {"id": 0, "diversity": 0.9}),
        ("--id 0 --offset 4 --fields row", {"id": 0, "offset": 4, "fields": ["row"]}),
        ('--using words --vector {"3":2}', {"vector": {3: 2}, "using": "words"}),
        ("--using rows --vector [[1,0],[0,1]]", {"vector": np.eye(2), "using": "rows"}),
    ],
)
def test_query_has_the_clients_options(on_named, client, name, words, options):
    using = [] if "--using" in words else ["--using", "image"]
    expected = client.query(name, k=3, **{"using": "image"} | options)
    hits = on_named("query", *words.split(), *using, "-k", 3, "--json").json["hits"]
    keys = ("id", "distance", "score", "group", "metadata")
    assert len(hits) >= 3
    assert [[h.get(k) for k in keys] for h in hits] == [
        [getattr(h, k) for k in keys] for h in expected
    ]


def test_the_commands_work_with_no_unnamed_vector(on_named, orthoplex, client, name):
    header, first, *_ = cells(on_named("query", "--text", "body", "w3", "--group-by", "body").out)
    assert (header, first[2]) == (["id", "score", "group", "metadata"], '"w3"')
    [row] = [row for row in cells(orthoplex("collections").out) if row[0] == name]
    assert (row[1:4], row[-3:]) == (["50", "-", "-"], ["image,", "words,", "rows"])
    client.set_text(name, "body", language="english")
    described = " ".join(on_named("rebuild").out.split())
    assert "vector 'rows' multi, 2 dimensions, cosine; 50 points" in described
    assert """text 'body' {"language": "english"}""" in described
    assert "unnamed vector" in on_named("evaluate").err
    assert on_named("export", "queries.jsonl").status == 0
    words = ["--using", "image", "--recall", 1, "--queries", "queries.jsonl", "--json"]
    [found] = on_named("evaluate", *words).json["evaluations"]
    assert (found["queries"], found["recall"]) == (50, 1)
    client.create_collection(f"{name}.bare", vectors={})
    assert ["dim", "-"] in cells(orthoplex("collections", "--collection", f"{name}.bare").out)


def test_an_id_cannot_steer_the_terminal(on_points, client, name):
    client.insert(name, ["\x1b[2J[bold]x"], VECTORS[:1])
    assert cells(on_points("query", "--id", 0, "-k", 1).out)[1][0] == r"\x1b[2J[bold]x"


def test_evaluate_measures_each_target(on_points):
    rows = cells(on_points("evaluate").out)[1:]
    assert [row[0] for row in rows] == ["0.8", "0.9", "0.95", "0.99"]
    np.save("queries.npy", VECTORS[:7] + 0.5)
    done = on_points("evaluate", "--queries", "queries.npy", "--recall", 1, "-k", 5, "--json")
    [found] = done.json["evaluations"]
    assert (found["queries"], found["k"], found["recall"]) == (7, 5, 1)


def test_evaluate_takes_queries_whose_metadata_changes_type_late(on_points):
    rows = (f'{code},"{VECTORS[0].tolist()}"\n' for code in [*range(300), "x"])
    with open("queries.csv", "w") as file:
        file.writelines(["code,vector\n", *rows])
    done = on_points("evaluate", "--queries", "queries.csv", "--recall", 1, "--json")
    assert done.json["evaluations"][0]["queries"] == 301


def test_rebuild_returns_once_the_new_index_serves(on_points):
    index = on_points("rebuild", "--index", '{"tables": 5}', "--json").json["index"]
    assert (index["state"], index["settings"]["tables"]) == ("ready", 5)


def test_a_plans_settings_can_be_used_as_they_stand(orthoplex, client, name):
    words = ["plan", "--n", "100,000", "--dim", 384, "--radius", 0.1, "--c", 3, "--success", 0.9]
    plan = orthoplex(*words, "--json").json
    assert plan["rho"] == pytest.approx(math.log(plan["p1"]) / math.log(plan["p2"]))
    assert plan["hashes"] == math.ceil(math.log(1e5) / -math.log(plan["p2"]))
    assert plan["tables"] == math.ceil(math.log(10) / plan["p1"] ** plan["hashes"])
    printed = orthoplex(*words).out
    assert ["L", str(plan["tables"]), "tables"] in cells(printed)
    assert json.loads(printed.partition("index: ")[2]) == plan["index"]
    assert client.create_collection(name, 384, index=plan["index"]).index.asked == plan["index"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["query", "--id", "nobody"], 1, "nobody"),
        (["query", "--vector", "[1, 2]"], 1, "takes 16"),
        (["query", "--vector", "one"], 1, "not a number"),
        (["query", "--id", "0", "--max-distance", "nan"], 1, "max_distance"),
        (["query", "--id", "0", "--filter", "{row}"], 2, "not valid JSON"),
        (["query"], 2, "--id --vector"),
        (["query", "--text", "some words"], 2, "requires 2 arguments"),
        (["query", "--id", "0", "--like", "1"], 2, "--id cannot go with --like"),
        (["query", "--id", "--exact"], 2, "'--id': it lacks a value"),
        (["query", "--id", "0", "--ex"], 2, "--ex"),
        (["get", "--id=0", "1"], 2, "unrecognized arguments: 1"),
        (["query", "--id", "0", "--using", "other"], 1, "'other'"),
        (["rebuild", "--index", '{"tables": 0}'], 1, "tables"),
        (["collections", "--collection", "missing"], 1, "no collection 'missing'"),
        (["evaluate", "--collection", "a/b"], 1, "a collection's name is"),
    ],
)
def test_exit_codes_are_honest(on_points, words, status, message):
    done = on_points(*words)
    assert (done.status, done.out, message in done.err) == (status, "", True), done.err


def test_a_flag_takes_a_list_in_each_form(on_points, client, name):
    client.insert(name, ["-5", "-x", "- y"], VECTORS[:3])
    words = ["--id", 1, "-5", "- y", "--json", "--id=-x", "--id", 2, 3, "--fields", "a", "b"]
    found = on_points("get", *words).json["points"]
    assert found == [{"id": id, "metadata": {}} for id in ("1", "-5", "- y", "-x", "2", "3")]
    measured = on_points("evaluate", "--recall", 0.9, 0.99, "-k=3", "--json").json["evaluations"]
    assert [(each["target"], each["k"]) for each in measured] == [(0.9, 3), (0.99, 3)]


def test_an_absent_server_is_named(orthoplex):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        done = orthoplex("collections", "--url", url, "--retries", 0)
    assert (done.status, f"no answer from {url}" in done.err) == (1, True)


def test_serve_reports_a_port_in_use(server):
    command = [ORTHOPLEX, "serve", "--port", str(server.port)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, f"{server.port}" in done.stderr) == (1, True)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(orthoplex, command):
    assert orthoplex(command, "--help").out.startswith(f"Usage: orthoplex {command}")


def test_a_terminal_gets_a_progress_bar(server, name):
    np.save("a.npy", VECTORS)
    screen, terminal = pty.openpty()
    words = ["ingest", "a.npy", "--collection", name, "--url", server.url]
    with os.fdopen(screen, "rb", 0) as shown, os.fdopen(terminal, "wb") as stderr:
        command = [ORTHOPLEX, *words]
        subprocess.run(command, stderr=stderr, env=os.environ | {"TERM": "xterm"}, check=True)
        assert b"Loading" in shown.read(1 << 16)


def test_with_no_command_it_lists_them(orthoplex):
    outcome = orthoplex()
    assert outcome.status == 2
    assert "Load vectors, documents" in outcome.err


@pytest.mark.parametrize("words", ["--help", "serve -h"])
def test_only_the_chosen_command_is_imported(words):
    script = "import sys; from orthoplex.cli.main import main; main(); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, *words.split()], text=True)
    modules = set(printed.splitlines()[-1].split())
    assert modules & {"orthoplex.cli.main", "numpy", "orthoplex.cli.query"} == {
        "orthoplex.cli.main"
    }
