"""The search marks the words that it found, and goes by meaning where a model embeds a field."""

from playwright.sync_api import expect

from orthoplex.client import Client
from tests.database.models.conftest import flags_for
from tests.database.models.endpoint import Endpoint
from tests.server.console.songs import choose, column, submit
from tests.serving import Server


def test_the_words_found_are_marked_and_nothing_becomes_markup(page, visit, client, scratch):
    text = "😀 <i>wait</i>\n" * 60 + "𝒳 <img src=x> Permission\u202e is denied" + " and so on" * 60
    client.insert(scratch, ["a"], [[1, 0, 0]], [{"body": text, "tags": ["x", "was denied"]}])
    visit("search", scratch, words="permision denied img", **{"in": "$all"})
    expect(page.locator("mark")).to_have_text(["img", "denied", "denied"])
    choose(page, "Spelling", "forgive slips")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("mark")).to_have_text(["img", "Permission", "denied", "denied"])
    cell = column(page, "Hits", 4)
    expect(cell).to_contain_text("𝒳 <img src=x> Permission\\u202e is denied")
    expect(cell).to_contain_text("tags.1 was denied")
    expect(cell.locator("img, i")).to_have_count(0)


def test_an_embedded_field_is_searched_by_q(page, visit, tmp_path):
    texts = {"a": "a red fox", "b": "a green turtle", "c": "a brown hen"}
    with (
        Endpoint() as endpoint,
        Server(tmp_path, *flags_for(endpoint)) as server,
        Client(server.url) as client,
    ):
        meaning = {"embed": {"field": "body", "model": "words"}}
        client.create_collection("docs", 2, vectors={"meaning": meaning})
        client.insert("docs", texts, metadata=[{"body": text} for text in texts.values()])
        visit("search", "docs", server.url)
        expect(page.get_by_text("by their meaning to the model words")).to_be_visible()
        submit(page, Words="turtle")
        ids = client.query("docs", q="turtle").ids
        assert len(ids) == 3
        expect(column(page, "Hits", 2)).to_have_text(ids)
        expect(page.locator("mark")).to_have_text(["turtle"])
        choose(page, "In field", "body")
        page.get_by_role("button", name="Search").click()
        expect(column(page, "Hits", 2)).to_have_text(["b"])
        page.goto("about:blank")
