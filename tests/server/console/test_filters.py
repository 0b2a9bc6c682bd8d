"""A filter means in the console what it means to the API, whether it is typed or built."""

import json

import httpx
import pytest
from playwright.sync_api import expect

from tests.server.console.songs import choose, column, expect_filter, pick, submit

NAME = "__proto__"
WIDE = 1.2345678901234568e20  # JavaScript writes it as an integer, which is another number
CARS = {
    "a": {"constructor": "Ferrari", "note": "fast red car", "year": 1985, "mass": WIDE},
    "b": {"constructor": "Lotus", "note": "fast green car", "year": 1995, "__proto__": "x"},
    "c": {"constructor": "Ferrari", "note": "slow red van", "year": 2005, "toString": 1},
    "d": {"year": None, "team": {"constructor": "Lotus"}, "mass": 123456789012345680000},
}
TWICE = '{"year":{"$gte":1990},"year":{"$lt":2000}}'


@pytest.fixture(scope="module", autouse=True)
def cars(client):
    client.create_collection(NAME, vectors={"constructor": {"dim": 1, "metric": "l2"}})
    client.insert(NAME, list(CARS), {"constructor": [[0], [1], [3], [1e17]]}, list(CARS.values()))
    yield
    client.drop_collection(NAME)


def add(page, path, test, value):
    choose(page, "Field", path)
    choose(page, "Test", test)
    with page.expect_response("**/scroll"):
        submit(page, Value=value)
    expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")


@pytest.mark.parametrize(
    ("view", "text"),
    [
        ("points", TWICE),
        ("search", '{"year":{"$gte":1990,"$gte":2000}}'),
        ("neighbours", '{"year":1e999}'),
    ],
)
def test_a_filter_that_the_api_refuses_is_refused(page, visit, client, view, text):
    refusal = httpx.post(
        f"{client.url}/v1/collections/{NAME}/count",
        content=f'{{"filter":{text}}}',
        headers={"Content-Type": "application/json"},
        trust_env=False,
    )
    visit(view, NAME, words="red", filter=text)
    cause = refusal.json()["error"]["message"].partition(", at line")[0]
    expect(page.get_by_role("alert")).to_contain_text(cause)
    expect(page.get_by_role("table")).to_have_count(0)


@pytest.mark.parametrize(
    ("text", "ids"),
    [('{"constructor":"Ferrari"}', "ac"), ('{"__proto__":"x"}', "b"), (f'{{"mass":{WIDE}}}', "a")],
)
def test_any_key_and_any_number_finds_its_points(page, visit, text, ids):
    visit("points", NAME, filter=text)
    expect(column(page, "Points", 1)).to_have_text(list(ids))


def test_names_that_every_javascript_object_has_are_built_on(page, visit):
    visit("neighbours", NAME, id="a")
    expect(column(page, "Neighbours", 3)).to_have_text(["1", "3", "100000000000000000"])
    visit("points", NAME)
    page.get_by_text("Build a filter").click()
    add(page, "constructor", "is", "Lotus")
    add(page, "__proto__", "is", "x")
    add(page, "toString", "is not", "1")
    expect_filter(page, {"constructor": "Lotus", "__proto__": "x", "toString": {"$nin": [1]}})
    expect(column(page, "Points", 2)).to_contain_text(["__proto__ x"])


def test_the_builder_keeps_numbers_as_they_are(page, visit):
    visit("points", NAME, filter=f'{{"mass":{WIDE}}}')
    page.get_by_text("Build a filter").click()
    add(page, "year", "is below", "1990")
    expect(column(page, "Points", 1)).to_have_text(["a"])
    submit(page, Value="1e999")
    expect(page.get_by_role("alert")).to_contain_text("float64")


def test_the_builder_does_not_rewrite_a_filter_with_a_repeated_key(page, visit):
    visit("points", NAME)
    page.get_by_text("Build a filter").click()
    choose(page, "Field", "constructor")
    page.get_by_label("Filter", exact=True).fill(TWICE)
    pick(page, "Ferrari")
    expect(page.get_by_role("alert")).to_contain_text('the key "year" twice')
    expect(page.get_by_label("Filter", exact=True)).to_have_value(TWICE)
    page.get_by_label("Filter", exact=True).fill("")
    expect(page.get_by_role("alert")).to_have_count(0)


@pytest.mark.parametrize(
    ("path", "test", "values", "both", "second"),
    [
        ("note", "has the words", ["fast", "red"], "a", "ac"),
        ("note", "starts with", ["fast g", "fa"], "b", "ab"),
        ("year", "is at least", ["2000", "1990"], "c", "bc"),
    ],
)
def test_a_second_condition_on_a_field_holds_too(page, visit, path, test, values, both, second):
    visit("points", NAME)
    page.get_by_text("Build a filter").click()
    for value in [*values, values[1]]:
        add(page, path, test, value)
    expect(column(page, "Points", 1)).to_have_text(list(both))
    conditions = page.get_by_role("button", name="Remove")
    expect(conditions).to_have_text([f"{path} {test} {value} ×" for value in values])
    conditions.first.click()
    expect(column(page, "Points", 1)).to_have_text(list(second))


def test_a_double_click_removes_one_condition(page, visit):
    visit("points", NAME, filter=json.dumps({"year": 1985, "note": "slow red van"}))
    page.get_by_text("Build a filter").click()
    page.get_by_role("button", name="Remove: year").click()
    expect_filter(page, {"note": "slow red van"})
    page.mouse.down(click_count=2)  # the other condition has moved under the pointer
    page.mouse.up(click_count=2)
    expect_filter(page, {"note": "slow red van"})
