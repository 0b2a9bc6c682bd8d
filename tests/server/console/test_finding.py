"""Search by text, the filter builder, and the choice of vector."""

import pytest
from playwright.sync_api import expect

from tests.server.console.songs import METADATA, choose, column, expect_filter, pick, submit

NAME = "console-mixed"
NOTES = {
    "a": {"url": "x/1", "page": {"body": "a red fox and a red hen"}, "size": 7, "kind": "tale"},
    "b": {"url": "x/2", "page": {"body": "the quick red fox"}, "size": "7", "kind": "fact"},
    "c": {"url": "x/fox", "page": {"body": "a slow green turtle"}, "a.b": 1, "kind": "tale"},
    "d": {"url": "x/4", "page": {"body": "one more red thing to read"}, "kind": "tale"},
    "e": {"url": "x/5"},
}
VECTORS = {
    "words": [{"indices": [1], "values": [value]} for value in (1, 2, 3)] + [None, None],
    "image": [None, [0, 0], [0, 2], [1, 0], None],
    "tokens": [[[1, 0]], None, [[0, 1], [3, 0]], [[2, 0]], None],
}


@pytest.fixture(scope="module", autouse=True)
def mixed(client):
    """It has no unnamed vector, and each name is missing from some points."""
    kinds = {
        "words": {"kind": "sparse"},
        "image": {"dim": 2, "metric": "l2"},
        "tokens": {"kind": "multi", "dim": 2, "metric": "dot"},
        "unused": {"dim": 2},
    }
    client.create_collection(NAME, vectors=kinds)
    client.insert(NAME, list(NOTES), VECTORS, list(NOTES.values()))
    yield
    client.drop_collection(NAME)


def test_words_are_sought_in_the_field_with_the_most(page, visit, client):
    visit("search", NAME)
    expect(page.get_by_label("In field")).to_have_value("page.body")
    submit(page, Words="red fox")
    hits = client.query(NAME, text={"page.body": "red fox"})
    expect(column(page, "Hits", 2)).to_have_text([hit.id for hit in hits])
    scores = list(map(float, column(page, "Hits", 3).all_inner_texts()))
    assert scores == pytest.approx([hit.score for hit in hits], rel=1e-3)

    choose(page, "In field", "(every field)")
    submit(page, Words="fox", Filter='{"kind": "tale"}')
    expect(column(page, "Hits", 2)).to_have_text(["c", "a"])
    page.get_by_role("link", name="c", exact=True).click()
    expect(page.get_by_role("heading", name="Nearest to c")).to_be_visible()


def test_a_filter_is_built_from_fields_and_their_values(page, visit):
    def matches(genres, since):
        return sum(each["genre"] in genres and each["year"] >= since for each in METADATA)

    visit("points")
    page.get_by_text("Build a filter").click()
    pick(page, "jazz 1,667")
    expect_filter(page, {"genre": "jazz"})
    pick(page, "rock 1,666")
    expect(page.get_by_role("button", name="Remove: genre is jazz or rock")).to_be_visible()

    choose(page, "Field", "year")
    choose(page, "Test", "is at least")
    submit(page, Value="recent")
    expect(page.get_by_role("alert")).to_contain_text("year holds values of the type number")
    submit(page, Value="1990")
    expect_filter(page, {"genre": {"$in": ["jazz", "rock"]}, "year": {"$gte": 1990}})
    expect(page.get_by_text(f"of {matches(['jazz', 'rock'], 1990):,} matches")).to_be_visible()

    page.get_by_role("button", name="Remove: genre").click()
    expect_filter(page, {"year": {"$gte": 1990}})
    choose(page, "Field", "genre")
    expect(page.get_by_role("button", name=f"folk {matches(['folk'], 1990)}")).to_be_visible()


@pytest.mark.long
@pytest.mark.parametrize(
    ("path", "test", "value", "ids"),
    [
        ("size", "is", "7", "a"),
        ("size", "is", '"7"', "b"),
        ("kind", "is not", "tale", "be"),
        ("page.body", "has the words", "fox red", "ab"),
        ("a\\.b", "is missing", None, "abde"),
    ],
)
def test_each_kind_of_condition(page, visit, path, test, value, ids):
    visit("points", NAME)
    page.get_by_text("Build a filter").click()
    choose(page, "Field", path)
    choose(page, "Test", test)
    if value:
        page.get_by_label("Value", exact=True).fill(value)
    page.get_by_role("button", name="Add").click()
    expect(column(page, "Points", 1)).to_have_text(list(ids))


def test_each_kind_of_vector_finds_neighbours(page, visit):
    visit("neighbours", NAME)  # the first dense vector, and the first point that has it
    expect(page.get_by_text("vector image, on 3 of them · 2 dimensions · l2")).to_be_visible()
    expect(column(page, "Neighbours", 2)).to_have_text(["d", "c"])
    expect(page.get_by_role("group", name="Map")).to_be_visible()
    for using, ids, scores in [("words", "cb", "32"), ("tokens", "cd", "32")]:
        choose(page, "Vector", using)
        expect(column(page, "Neighbours", 2)).to_have_text(list(ids))
        expect(column(page, "Neighbours", 3)).to_have_text(list(scores))
    choose(page, "Vector", "unused")
    expect(page.get_by_text("No point has this vector.")).to_be_visible()


def test_the_choice_of_vector_holds_across_tabs(page, visit):
    visit("points", NAME, using="words")
    page.get_by_role("link", name="d", exact=True).click()
    expect(page.get_by_text("This point has no vector words.")).to_be_visible()
    page.get_by_role("link", name="tokens").click()
    expect(column(page, "Neighbours", 2)).to_have_text(["c", "a"])
    page.get_by_role("link", name="Recall").click()
    expect(page.get_by_text("multi vector tokens is exact")).to_be_visible()
    choose(page, "Vector", "image")
    page.get_by_role("button", name="Measure").click()
    expect(column(page, "Measurements", 2)).to_have_text(["1.000"] * 5)


def test_a_rare_vector_is_found_and_its_loss_is_borne(page, visit, client, scratch):
    client.add_vector(scratch, "rare", 2, "l2")
    client.drop_unnamed_vector(scratch)
    client.insert(scratch, [*range(30), "y", "z"], {"rare": [None] * 30 + [[1, 1], [1e18, 0]]})
    visit("neighbours", scratch)
    expect(column(page, "Neighbours", 2)).to_have_text(["z"])

    client.drop_vector(scratch, "rare")
    for view, words in [
        ("recall", "needs a vector"),
        ("index", "needs a dense"),
        ("search", "text"),
    ]:
        visit(view, scratch)
        expect(page.locator("p", has_text=words)).to_be_visible()


def test_the_index_view_does_not_take_a_numbered_vector_for_the_first(page, visit, client, scratch):
    for name in ("text", "1"):
        client.add_vector(scratch, name, 2)
    client.drop_unnamed_vector(scratch)
    visit("index", scratch)
    expect(page.get_by_text("These are of the vector that was declared first")).to_be_visible()


def test_too_many_fields_to_search_at_once_are_explained(page, visit, client, scratch):
    client.insert(scratch, ["a"], [[1, 0, 0]], [{f"f{n}": "word" for n in range(16)}])
    visit("search", scratch, words="word", **{"in": "$all"})
    expect(column(page, "Hits", 2)).to_have_text(["a"])
    client.insert(scratch, ["b"], [[1, 0, 0]], [{"another": "word"}])
    visit("search", scratch)
    expect(page.get_by_text("at most 16 fields, and this collection has 17")).to_be_visible()
    expect(page.get_by_role("option", name="(every field)")).to_be_disabled()
