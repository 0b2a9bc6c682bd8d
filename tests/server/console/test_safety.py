"""Users' text stays text, and the pages load nothing from elsewhere."""

import httpx
import pytest
from playwright.sync_api import Error, expect

from tests.server.console.songs import column, submit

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


def test_markup_is_text_in_the_builder_the_search_and_a_vectors_name(page, visit, client, scratch):
    client.add_vector(scratch, MARKUP, 2)
    client.insert(scratch, [MARKUP], {MARKUP: [[1, 0]]}, [{MARKUP: MARKUP}])
    visit("search", scratch, words=MARKUP, using=MARKUP)
    page.get_by_text("Build a filter").click()
    page.get_by_role("group", name="Common values").get_by_role("button").click()
    expect(page.get_by_role("button", name="Remove")).to_contain_text("</b> is <img")
    expect(column(page, "Hits", 2)).to_have_text([MARKUP])
    expect(page.get_by_text(f"vector {MARKUP}")).to_be_visible()
    assert page.locator("main img, main b").count() == 0


def test_values_of_different_types_look_different(page, visit, client, scratch):
    values = [7, "7", '"7"', True, "true", None, "null", "", " ", [7], "[7]", "a\u200b", "a"]
    ids = [f"{n:02}" for n in range(len(values))]
    client.insert(scratch, ids, [[1, 0, 0]] * len(ids), [{"v": value} for value in values])
    visit("points", scratch)
    shown = r'7|"7"|"\"7\""|true|"true"|null|"null"|""|" "|[7]|"[7]"|"a\u200b"|a'
    expect(column(page, "Points", 2)).to_have_text([f"v {each}" for each in shown.split("|")])


@pytest.mark.parametrize(("id", "shown"), [("a\nb", r'"a\nb"'), ('"ab"', r'"\"ab\""')])
def test_an_odd_id_is_opened_as_it_is(page, visit, client, scratch, id, shown):
    client.insert(scratch, [id, "ab", "far"], [[1, 0, 0], [1, 1, 0], [0, 0, 1]])
    visit("points", scratch)
    page.get_by_role("link", name=shown, exact=True).click()
    expect(page.get_by_label("Id", exact=True)).to_have_value(shown)
    submit(page, k="1")
    expect(column(page, "Neighbours", 2)).to_have_text(["ab"])
    expect(page.get_by_role("heading", name="Nearest to")).to_have_text(f"Nearest to {shown}")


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
