"""Users' text stays text, and the pages load nothing from elsewhere."""

import httpx
import pytest
from playwright.sync_api import Error, expect

from tests.server.api.console.songs import NAME, column

MARKUP = '<img src=x onerror="document.title=1"><b>&amp;#?=</b>'
BIG = 9007199254740993


def test_markup_shows_as_text(page, visit, client, scratch):
    metadata = [{MARKUP: MARKUP}, {"long": MARKUP * 9}]
    client.insert(scratch, [MARKUP, "other"], [[1, 0, 0], [1, 1, 0]], metadata)
    visit("points", scratch)
    expect(column(page, "Points", 2).first).to_have_text(f"{MARKUP} {MARKUP}")
    page.get_by_text("In full").click()
    expect(page.locator("pre")).to_contain_text("<b>&amp;#?=</b>")
    assert page.locator("main img, main b").count() == 0

    page.get_by_role("link", name="other").click()
    expect(column(page, "Neighbours", 2)).to_have_text([MARKUP])
    assert page.locator("main img, main b").count() == 0
    page.get_by_role("group", name="Map").get_by_role("link").click()
    expect(page.get_by_role("heading", name="Nearest to")).to_have_text(f"Nearest to {MARKUP}")
    assert page.locator("main img, main b").count() == 0


def test_large_integers_keep_their_digits(page, visit, client, scratch):
    client.insert(scratch, [BIG, BIG - 1], [[1, 0, 0], [0, 1, 0]], [{"n": BIG}, {"n": BIG - 1}])
    visit("points", scratch, filter=f'{{"n": {BIG}}}')
    expect(page.get_by_role("cell")).to_have_text([str(BIG), f"n {BIG}"])


def test_the_policy_lets_no_string_become_markup(page, visit):
    visit("points")
    with pytest.raises(Error, match="TrustedHTML"):
        page.evaluate("document.body.innerHTML = '<b>bold</b>'")
    page.faults.clear()


@pytest.mark.parametrize("path", ["console", "docs"])
def test_the_policy_allows_only_the_servers_own_files(server, path):
    policy = httpx.get(f"{server.url}/{path}", trust_env=False).headers["content-security-policy"]
    rules = dict(rule.split(maxsplit=1) for rule in policy.split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert rules["script-src"] == rules["style-src"] == rules["connect-src"] == "'self'"


@pytest.mark.parametrize("name", ["missing.js", "..%2Fpages.py", "%2E%2E"])
def test_only_the_consoles_files_are_served(server, name):
    answer = httpx.get(f"{server.url}/console/{name}", trust_env=False)
    assert (answer.status_code, answer.json()["error"]["code"]) == (404, "not_found")


def test_the_api_reference_works_offline(page, client):
    page.goto(f"{client.url}/docs")
    page.locator("#operations-collections-list_collections .opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text(NAME)
