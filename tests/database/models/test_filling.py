"""A vector with `embed` that is added to a full collection is filled in the background."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

import orthoplex
from orthoplex.database.collections.filling import PAGE
from tests.database.models.conftest import EMBED, flags_for, of, stored
from tests.rest import eventually
from tests.serving import Server

TEXTS = {f"{i:04}": f"text {i}" if i % 10 else None for i in range(3 * PAGE)}


def load(db, name):
    db.create_collection(name, 2)
    db.insert(name, TEXTS, np.ones((len(TEXTS), 2)), [{"body": text} for text in TEXTS.values()])


def filling(db, name):
    return db.get_collection(name).vectors["new"].embedding


def filled(db, name):
    eventually(lambda: filling(db, name).progress is None, 60)
    return stored(db, name, "new")


@contextmanager
def held_at(endpoint, text):
    """Yields a function that waits until that text has been sent. It is answered afterwards."""
    arrived, release = threading.Event(), threading.Event()
    endpoint.before = lambda some: text in some and (arrived.set() or not release.wait(60))
    try:
        yield lambda: eventually(arrived.is_set, 60)
    finally:
        release.set()


def test_it_shows_progress_and_stores_no_vector_of_a_text_that_has_changed(db, name, endpoint):
    load(db, name)
    with held_at(endpoint, "text 301") as wait:
        assert db.add_vector(name, "new", embed=EMBED).vectors["new"].embedding.progress == 0
        wait()
        assert filling(db, name).progress == pytest.approx(0.3, abs=0.02)
        db.edit_metadata(name, ["0301", "0001", "0701"], set={"body": "edited"})
        db.edit_metadata(name, ["0302"], unset=["body"])
        db.edit_metadata(name, ["0303"], set={"seen": True})
        db.insert(name, ["0304", "0000"], np.ones((2, 2)), [{"body": "replaced"}] * 2)
        db.set_vectors(name, ["0305"], {"new": [own := np.ones(8, "<f4")]})
        db.delete(name, ["0306"])
    texts = TEXTS | dict.fromkeys(["0301", "0001", "0701"], "edited") | {"0302": None}
    texts |= dict.fromkeys(["0304", "0000"], "replaced")
    del texts["0306"]
    assert filled(db, name) == of(texts) | {"0305": own.tobytes()}
    sent = [text for text in endpoint.taken() if text.startswith("text")]
    assert len(sent) == len(set(sent))  # by one of the workers
    version = db.get_collection(name).version
    assert db.add_vector(name, "new", embed=EMBED).version == version


def test_it_tells_of_a_failure_and_of_cut_texts_and_goes_on(db, name, endpoint):
    load(db, name)
    db.edit_metadata(name, ["0001", "0701"], set={"body": "x" * 100})
    endpoint.before = lambda some: some != ["a"] and (404, {"error": "no such model"})
    db.add_vector(name, "new", embed=EMBED)
    assert "no such model" in eventually(lambda: filling(db, name).error)
    endpoint.before = lambda some: "x" * 100 in some and (413, {})
    assert filled(db, name) == of(TEXTS | dict.fromkeys(["0001", "0701"], "x" * 75))
    assert (filling(db, name).error, filling(db, name).truncated) == (None, 2)


def test_a_text_that_is_refused_is_named_and_holds_up_no_other(opened, name, endpoint):
    load(opened, name)
    endpoint.before = lambda some: "text 7" in some and (400, {"error": "against the rules"})
    opened.add_vector(name, "new", embed=EMBED)
    assert "for the point '0007'" in eventually(lambda: filling(opened, name).error)
    assert stored(opened, name, "new") == of(TEXTS | {"0007": None})
    opened.edit_metadata(name, ["0007"], set={"body": "mended"})
    assert filled(opened, name) == of(TEXTS | {"0007": "mended"})


def test_a_vector_that_is_replaced_meanwhile_gets_nothing_of_the_old_one(db, name, endpoint):
    load(db, name)
    db.edit_metadata(name, filter={}, set={"title": "title"})
    with held_at(endpoint, "text 1") as wait:
        db.add_vector(name, "new", embed=EMBED)
        wait()
        db.drop_vector(name, "new")
        db.add_vector(name, "new", embed=EMBED | {"field": "title"})
    assert filled(db, name) == of(dict.fromkeys(TEXTS, "title"))


@pytest.mark.long
@pytest.mark.parametrize("end", ["kill", "stop"])
def test_it_goes_on_where_it_was_after_a_restart(tmp_path, location, endpoint, end):
    with (
        Server(tmp_path, *flags_for(endpoint), location=location) as server,
        orthoplex.Client(server.url) as db,
    ):
        load(db, "a")
        with held_at(endpoint, "text 301") as wait:
            db.add_vector("a", "new", embed=EMBED)
            wait()
            getattr(server, end)()
        assert "Traceback" not in server.output
        endpoint.reset()
        server.start()
        assert filled(db, "a") == of(TEXTS)
    assert endpoint.taken() == sorted(filter(None, [*TEXTS.values()][PAGE:]))
