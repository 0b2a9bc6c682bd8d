"""Where the server has keys, the console asks for one."""

import pytest
from playwright.sync_api import expect

from orthoplex.client import Client, make_token
from tests.server.console.songs import NAME, column
from tests.serving import Server

KEYS = {
    "ORTHOPLEX_API_KEY": "the-key-that-writes-and-signs-tokens",
    "ORTHOPLEX_READ_KEY": "the-key-that-reads",
}
WRITES, READS = KEYS.values()


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("locked"), env=KEYS) as server:
        with Client(server.url, api_key=WRITES) as client:
            client.create_collection("private", 2)
            owners = [{"tenant": "acme"}, {"tenant": "acme"}, {"tenant": "globex"}]
            client.insert("private", list("abc"), [[1, 0], [0, 1], [1, 1]], owners)
        yield server


def give(page, key, because):
    expect(page.get_by_role("dialog")).to_contain_text(because)
    expect(page.get_by_label("Key", exact=True)).to_be_focused()
    page.keyboard.type(f"{key}\n")


def expect_listing(page, name):
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text(name)


@pytest.mark.long
def test_it_asks_until_it_has_a_key_that_will_do(page, locked):
    page.goto(f"{locked.url}/console")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("alert")).to_contain_text("a key is needed")
    page.get_by_role("button", name="Try again").click()
    give(page, "wrong", because="needs a key")
    give(page, READS, because="not accepted")

    page.get_by_role("link", name="private").click()
    page.get_by_role("link", name="Index").click()
    page.reload()
    page.get_by_role("button", name="Rebuild").click()
    give(page, WRITES, because="read key")
    expect(page.get_by_role("status")).to_contain_text("Rebuilt")
    assert WRITES not in page.url + page.content() + page.evaluate("JSON.stringify(localStorage)")

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_wrong_key_does_not_replace_a_good_one(page, locked):
    page.goto(f"{locked.url}/console#collection=private&view=index")
    give(page, READS, because="needs a key")
    page.get_by_role("button", name="Rebuild").click()
    give(page, "wrong", because="read key")
    expect(page.get_by_role("dialog")).to_contain_text("not one of this server's")
    page.get_by_role("button", name="Cancel").click()
    page.reload()
    expect(page.get_by_role("heading", name="Drift")).to_be_visible()
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_a_token_sees_its_share_and_is_told_what_it_may_not(page, visit, locked):
    access = [{"collection": "private", "access": "r", "filter": {"tenant": "acme"}}]
    page.goto(f"{locked.url}/console#collection=another")
    give(page, make_token(WRITES, access, expires_in=600), because="needs a key")
    expect(page.get_by_role("alert")).to_contain_text("does not allow this")
    expect(page.get_by_role("dialog")).to_be_hidden()

    visit("neighbours", "private", locked.url)
    expect(column(page, "Neighbours", 2)).to_have_text(["b"])
    page.get_by_text("Build a filter").click()
    expect(page.get_by_role("group", name="Common values")).to_have_text("acme 2")
    page.get_by_role("link", name="Index").click()
    expect(page.get_by_text("Your token reaches only some of the points")).to_be_visible()


@pytest.mark.long
def test_the_api_reference_takes_a_key(page, locked):
    page.goto(f"{locked.url}/docs#/collections/list_collections")
    expect(page.get_by_text("This server needs a key. Press Authorize")).to_be_visible()
    page.get_by_role("button", name="Authorize", exact=True).click()
    form = page.locator(".auth-container", has_text="Bearer")
    form.get_by_role("textbox").fill(READS)
    form.get_by_role("button", name="Apply credentials").click()
    page.locator(".close-modal").click()
    expect_listing(page, "private")


@pytest.mark.long
def test_the_api_reference_uses_the_consoles_key(page, locked):
    page.goto(f"{locked.url}/console")
    give(page, READS, because="needs a key")
    expect(page.get_by_role("link", name="private")).to_be_visible()
    page.get_by_role("link", name="API").click()
    page.get_by_text("List Collections", exact=True).first.click()
    expect_listing(page, "private")


@pytest.mark.long
def test_a_kept_token_is_given_up_where_the_server_has_no_key(page, client):
    token = make_token(WRITES, "r", expires_in=600)
    page.goto(f"{client.url}/healthz")
    page.evaluate("token => sessionStorage[`orthoplex ${origin} key`] = token", token)
    page.goto(f"{client.url}/docs#/collections/list_collections")
    expect_listing(page, NAME)
    page.goto(f"{client.url}/console")
    expect(page.get_by_role("link", name=NAME)).to_be_visible()
    expect(page.get_by_text("This server has no key")).to_be_visible()
    expect(page.get_by_role("button", name="Forget key")).to_be_hidden()
