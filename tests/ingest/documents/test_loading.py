"""`ingest --documents`, `--embed` for tables, and `query` with a question."""

import os
import re
import socket
from pathlib import Path
from unittest.mock import ANY

import pytest
from tokenizers import Tokenizer

import orthoplex
from orthoplex.cli import target
from orthoplex.cli.main import main
from tests.database.models.endpoint import vector_of
from tests.ingest.documents.samples import pdf, section, sections, write

both_ways = pytest.mark.parametrize("db", ["opened", "served"], indirect=True)


@pytest.fixture
def load(run):
    return lambda *words: run("ingest", *words, "--documents", "--embed", "words", "--json")


def changes(outcome):
    return [outcome.json[key] for key in ("stored", "unchanged", "deleted")]


def embedded(endpoint):
    """But for the letter by which each process learns the model's dimensions."""
    return [text for text in endpoint.taken() if text != "a"]


def texts(db, name):
    """By source, in order. Each must have the vector of its text."""
    found = {}
    for point in sorted(db.points(name), key=lambda point: point.metadata["position"]):
        text, earlier = point.metadata["text"], found.setdefault(point.metadata["source"], [])
        assert point.vector.tolist() == vector_of(text).tolist()
        assert point.metadata["position"] == len(earlier)
        earlier.append(text)
    return found


@both_ways
def test_loading_again_embeds_only_what_changed(db, name, load, endpoint, tmp_path):
    files = {"a.md": sections("ants", "bees", "cats"), "in/b.txt": "Dogs", "c.pdf": pdf(["Eels"])}
    folder = write(tmp_path / "book", files | {"logo.png": "", ".git/x.md": "Hidden"})
    first = load(folder)
    assert (changes(first), "passed over 'logo.png'" in first.err) == ([5, 0, 0], True)
    a, b, c = map(section, ("ants", "bees", "cats"))
    assert texts(db, name) == {"a.md": [a, b, c], "in/b.txt": ["Dogs"], "c.pdf": ["Eels"]}
    assert {point.metadata["title"] for point in db.points(name)} == {"ants", "b", "c"}
    db.edit_metadata(name, filter={"text": b}, set={"starred": True})
    version, _ = db.get_collection(name).version, endpoint.taken()

    assert changes(load(folder)) == [0, 5, 0]
    assert (db.get_collection(name).version, embedded(endpoint)) == (version, [])

    write(folder, {"a.md": sections("owls", "ants", "bees", "ants"), "in/b.txt": ""})
    (folder / "c.pdf").unlink()
    again = load(folder, "--batch-size", 1)
    assert (changes(again), "--prune deletes" in again.err) == ([2, 2, 2], True)
    assert texts(db, name) == {"a.md": [section("owls"), a, b, a], "c.pdf": ["Eels"]}
    assert embedded(endpoint) == [a, section("owls")]
    assert db.count(name, filter={"starred": True, "position": 2}) == 1
    assert changes(load(folder, "--prune")) == [0, 4, 1]


def test_no_other_folders_or_writers_points_are_lost(db, name, load, tmp_path):
    one = write(tmp_path / "one/docs", {"a.md": "One", "b.md": "Gone"})
    two = write(tmp_path / "two/docs", {"a.md": "Two", "c.md": "Three"})
    load(one)
    [id, _] = db.scroll(name).ids
    theirs = {"source": "b.md", "title": "b", "position": 0, "text": "Theirs"}
    others = ["7", "b.md#0", id.replace("a.md", "b.md") + "x", id]
    db.insert(name, others[:3], metadata=[theirs] * 3)
    assert "another folder named 'docs' stay" in load(two, "--prune").err
    (one / "b.md").unlink()
    assert changes(load(one, "--prune")) == [0, 1, 1]
    assert changes(load(tmp_path / "one/../two/docs", "--prune")) == [0, 2, 0]
    assert changes(load(one.rename(tmp_path / "moved"), "--id-prefix", id[:14])) == [0, 1, 0]
    kept = sorted(point.metadata["text"] for point in db.points(name))
    assert kept == ["One", *["Theirs"] * 3, "Three", "Two"]


def test_a_part_of_a_folder_is_loaded_in_its_place(db, name, load, tmp_path):
    files = {"a.md": "A", "in/b.md": "B", "in/c.md": "C", "inner.md": "D"}
    load(folder := write(tmp_path / "book", files))
    for gone in ("in/c.md", "inner.md"):
        (folder / gone).unlink()
    write(folder, {"a.md": "New A", "in/b.md": "New B"})
    assert changes(load(folder / "in", "--prune")) == [1, 0, 2]
    assert changes(load(folder / "a.md", "--prune")) == [1, 0, 1]
    assert texts(db, name) == {"a.md": ["New A"], "in/b.md": ["New B"], "inner.md": ["D"]}


def test_awkward_names_and_links(db, name, load, tmp_path):
    long = "/".join(["é" * 100] * 3)
    files = {f"{long}/a.md": "A", f"{long}/b.md": "B", os.fsdecode(b"\xff #1.md"): "C"}
    (write(tmp_path / "a b", files) / "loop").symlink_to(tmp_path / "a b")
    assert changes(load(tmp_path / "a b")) == [3, 0, 0]
    assert changes(load(tmp_path / "a b", "--prune")) == [0, 3, 0]
    assert texts(db, name) == {f"{long}/a.md": ["A"], f"{long}/b.md": ["B"], "\\xff #1.md": ["C"]}


def test_no_link_leads_up_or_to_a_folder_that_is_read_already(db, name, load, tmp_path):
    write(tmp_path, {"in/book/v2/a.md": "A", "in/own.md": "O", "out/b/b.md": "B", "out/c.md": "C"})
    inside = {"in/book/latest": "v2", "in/book/up": "..", "in/book/more": "../../out/b"}
    for link, to in (inside | {"out/b/up": ".."}).items():
        (tmp_path / link).symlink_to(to)
    load(tmp_path / "in/book")
    assert texts(db, name) == {"v2/a.md": ["A"], "more/b.md": ["B"]}


def test_a_folder_takes_the_place_of_a_part_that_was_loaded_first(db, name, load, tmp_path):
    folder = write(tmp_path / "book", {"a.md": "A", "in/b.md": "B", "in/c.md": "C"})
    load(folder / "in")
    (folder / "in/c.md").unlink()
    load(folder, "--prune")
    assert changes(load(folder / "in")) == [0, 1, 0]
    assert texts(db, name) == {"a.md": ["A"], "in/b.md": ["B"]}


def test_a_folder_that_has_moved_is_not_stored_twice(db, name, load, tmp_path):
    load(write(tmp_path / "one/book", {"a.md": "A", "b.md": "B", "c.md": "C"}))
    db.edit_metadata(name, filter={"text": "B"}, set={"starred": True})
    assert load((tmp_path / "one").rename(tmp_path / "two") / "book").status == 0
    assert db.count(name, filter={"starred": True}) == 1
    moved = write((tmp_path / "two").rename(tmp_path / "three") / "book", {"c.md": "New C"})
    unsure = load(moved)
    assert (unsure.status, texts(db, name)) == (1, {"a.md": ["A"], "b.md": ["B"], "c.md": ["C"]})
    [prefix] = re.findall(r"give --id-prefix (\S+) to", unsure.err)
    assert changes(load(moved, "--id-prefix", prefix)) == [1, 2, 1]


def test_a_folder_that_cannot_be_listed_keeps_its_passages(db, name, load, tmp_path, monkeypatch):
    load(folder := write(tmp_path / "book", {"a.md": "A", "shut/b.md": "B"}))
    (write(folder, {"a.md": "New A"}) / "shut/b.md").unlink()

    def listed(path, usual=Path.iterdir):  # no mode keeps root out
        if path.name == "shut":
            raise PermissionError(13, "Permission denied")
        return usual(path)

    monkeypatch.setattr(Path, "iterdir", listed)
    outcome = load(folder, "--prune")
    assert (outcome.status, "shut: Permission denied" in outcome.err) == (1, True)
    assert texts(db, name) == {"a.md": ["New A"], "shut/b.md": ["B"]}


def test_a_volume_that_is_not_mounted_keeps_its_passages(db, name, load, tmp_path):
    write(tmp_path, {"book/a.md": "A", "mount/b.md": "B", "disk/c.md": "C"})
    Path("book/more").symlink_to("../disk")
    load("book", "mount")
    Path("mount/b.md").unlink()
    Path("disk").rename("away")
    for folders in ["mount"], ["book", "mount"]:
        outcome = load(*folders, "--prune")
        assert (outcome.status, "mount has no documents" in outcome.err) == (1, True)
    assert changes(load("book", "--prune")) == [0, 1, 0]
    assert texts(db, name) == {"a.md": ["A"], "b.md": ["B"], "more/c.md": ["C"]}


def test_a_file_or_a_model_that_fails_loses_nothing(db, name, load, endpoint, tmp_path):
    load(folder := write(tmp_path / "book", {"a.md": "A", "b.md": "B"}))
    failed = load(write(folder, {"a.md": b"caf\xe9", "b.md": "New B"}), "--prune")
    assert (failed.status, "a.md: line 1 is not utf-8" in failed.err) == (1, True)
    assert load(folder, "--skip-bad").json["failed"] == ["a.md"]
    assert load(folder / "a.md", "--skip-bad").status == 1
    endpoint.before = lambda texts: (401, {"error": {"message": "no key"}})
    assert load(folder, "--encoding", "cp1252").status == 1
    assert texts(db, name) == {"a.md": ["A"], "b.md": ["New B"]}


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("book --documents --embed other", 1, "embeds 'text' by words"),
        ("book --documents --embed nothing", 1, "there is no model 'nothing'"),
        ("book --documents --metric l2", 1, "Leave out --metric"),
        ("absent --documents --prune", 1, "no such file or folder"),
        ("empty --documents", 1, "no file there ends in .md"),
        ("book empty --documents --id-prefix p", 1, "--id-prefix stands for one folder"),
        ("book --documents --delimiter ;", 2, "--documents cannot go with --delimiter"),
        ("book --documents --no-header", 2, "--documents cannot go with --header"),
        ("book --embed words", 2, "either --documents or --embed-field"),
        ("t.csv --embed words --embed-field Body", 1, "which has 'body'"),
        ("book --documents --dry-run --id-prefix p", 0, "nothing was stored"),
    ],
)
def test_a_wrong_use_changes_nothing(db, name, run, load, tmp_path, words, status, cause):
    write(tmp_path, {"book/a.md": "A", "empty/a.png": "", "t.csv": "id,body\n1,text\n"})
    load("book")
    outcome = run("ingest", *words.split())
    assert (outcome.status, cause in outcome.err) == (status, True), outcome.err
    assert texts(db, name) == {"a.md": ["A"]}


def test_without_a_model_documents_are_found_by_their_words(db, name, run, tmp_path):
    write(tmp_path, {"book/a.md": "Some words"})
    assert "--embed all-MiniLM-L6-v2" in run("ingest", "book", "--documents").err
    assert run("ingest", "book", "--documents", "--no-vectors").status == 0
    assert db.query(name, text={"text": "words"})[0].metadata["source"] == "a.md"


@both_ways
def test_a_column_of_a_file_is_embedded(db, name, run, endpoint, tmp_path):
    write(tmp_path, {"t.csv": "id,body,x,y\n1,red fox,0.1,0.2\n2,,0.3,0.4\n3,hen,0.5,0.6\n"})
    for _ in range(2):
        assert run("ingest", "t.csv", "--embed", "words", "--embed-field", "body", "--json").json
    one, two, _ = db.points(name)
    assert (one.vector.tolist(), two.vector) == (vector_of("red fox").tolist(), None)
    assert one.metadata == {"body": "red fox", "x": 0.1, "y": 0.2}
    assert endpoint.taken().count("hen") == 1
    assert run("query", "red", "-k", 1).out.split() == ["1.", "1", ANY, "red", "fox"]


@both_ways
def test_a_question_shows_passages_and_where_they_are_from(db, name, run, load, tmp_path):
    load(write(tmp_path / "book", {"a.md": "# Rights\n\nPermission [b]is\x1b denied"}))
    heading, text = run("query", "why is password=x denied?").out.split("\n")[:2]
    assert heading.startswith("1.  a.md: Rights  ")
    assert text == "    # Rights Permission [b]is\\x1b denied"
    flags = "--fuzzy", "--highlight", "--json", "--rerank", "judge"
    [hit] = run("query", "permision", *flags).json["hits"]
    assert hit["highlights"] == {"text": [[10, 20]]}
    assert run("query", "a", "--filter", '{"a": 1}').err == "Nothing was found.\n"


def test_a_hit_whose_text_is_a_list_is_shown_without_the_words_too(db, name, run):
    db.create_collection(name, embed={"field": "body", "model": "words"})
    db.insert(name, ["a"], metadata=[{"body": ["red fox", "hen"]}])
    assert run("query", "fox").out.split("\n")[1] == "    red fox"
    assert "red fox" in run("query", "vixen").out


@pytest.mark.long
def test_two_commands_lead_from_a_folder_to_an_answer_with_no_server(tmp_path, monkeypatch, capsys):
    rights = "<h1>Rights</h1><p>Permission is denied when another user owns a document."
    long = " ".join(f"Lunch number {n} is served in the canteen at noon." for n in range(80))
    files = {"rights.html": rights, "lunch.txt": long, "zh.md": "午餐在食堂" * 120}
    write(tmp_path / "handbook", files)
    with socket.socket() as unheard:  # its port is ours, and refuses every connection
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        monkeypatch.setattr(target, "DEFAULT_URL", url)
        monkeypatch.setattr("orthoplex.client.clients.DEFAULT_URL", url)
        ingest = "ingest ./handbook --documents --embed all-MiniLM-L6-v2 --collection docs"
        assert (main([*ingest.split(), "--dry-run"]), Path("orthoplex-data").exists()) == (0, False)
        assert main(ingest.split()) == 0
        assert "uses the folder ./orthoplex-data" in capsys.readouterr().err
        assert main(["query", "--collection", "docs", "why can't I open that file?"]) == 0
    assert capsys.readouterr().out.startswith("1.  rights.html: Rights")
    with orthoplex.open("orthoplex-data") as db:
        tokenizer = Tokenizer.from_str(db.get_model("all-MiniLM-L6-v2").tokenizer)
        passages = [point.metadata for point in db.points("docs")]
    assert 200 < max(len(tokenizer.encode(each["text"])) for each in passages) <= 256
    passages.sort(key=lambda each: each["position"])
    assert " ".join(each["text"] for each in passages if each["source"] == "lunch.txt") == long
