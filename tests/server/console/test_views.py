"""Each view shows what the collection holds, and each control does what it says."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.server.console.songs import (
    IDS,
    METADATA,
    NAME,
    VECTORS,
    column,
    come_back,
    nearest,
    open_tab,
    submit,
)


def numbers(locator, attribute):
    return np.array([float(each.get_attribute(attribute)) for each in locator.all()])


def test_collections_are_listed_and_lead_to_their_points(page, client):
    page.goto(f"{client.url}/console/")
    row = page.get_by_role("row").filter(has_text=NAME)
    expect(row.get_by_role("cell")).to_contain_text([NAME, "5,000", "16", "l2", "iB", "ready"])
    row.get_by_role("link").click()
    expect(column(page, "Points", 1)).to_have_text(IDS[:25])
    expect(column(page, "Points", 2).nth(1)).to_have_text("genre folk year 1951")


def test_points_are_filtered_and_paged_and_back_goes_back(page, visit):
    jazz = [id for id, each in zip(IDS, METADATA, strict=True) if each["genre"] == "jazz"]
    visit("points")
    submit(page, Filter='{"genre": "jazz"}')
    expect(column(page, "Points", 1)).to_have_text(jazz[:25])
    page.get_by_role("link", name="Next page").click()
    expect(column(page, "Points", 1)).to_have_text(jazz[25:50])
    page.go_back()
    expect(column(page, "Points", 1)).to_have_text(jazz[:25])
    submit(page, Filter='{"genre": "polka"}')
    expect(page.get_by_text("No point matches.")).to_be_visible()


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"view": "points", "filter": "{genre"}, "The filter is not valid JSON"),
        ({"view": "points", "filter": '{"year": {"$near": 1}}'}, "$near"),
        ({"view": "points", "filter": "[1]"}, "must be a JSON object"),
        ({"view": "points", "using": "gone"}, "no vector named “gone”"),
        ({"view": "neighbours", "id": "song-none"}, "song-none"),
        ({"view": "index", "collection": "console-none"}, "console-none"),
    ],
)
def test_a_fault_is_shown_with_its_cause(page, visit, place, cause):
    visit(**place)
    expect(page.get_by_role("alert")).to_contain_text(cause)


def test_neighbours_are_the_true_ones(page, visit):
    visit("points")
    page.get_by_role("link", name=IDS[3]).click()
    submit(page, k="7", Recall="1", Filter='{"year": {"$gte": 1990}}')
    ids, distances = nearest(3, 7, lambda metadata: metadata["year"] >= 1990)
    expect(column(page, "Neighbours", 2)).to_have_text(ids)
    shown = list(map(float, column(page, "Neighbours", 3).all_inner_texts()))
    assert shown == pytest.approx(distances, rel=1e-3)


def test_the_map_keeps_distances_and_leads_on(page, visit):
    visit("neighbours", id=IDS[3], recall=1)
    ids, distances = nearest(3, 10)
    dots = page.get_by_role("group", name="Map").get_by_role("link")
    radii = np.hypot(*(numbers(dots.locator("circle"), axis) for axis in ("cx", "cy")))
    assert np.corrcoef(radii, distances)[0, 1] > 0.9999

    dots.nth(4).hover()
    expect(page.locator("tr.lit")).to_contain_text(ids[4])
    dots.nth(4).click()
    expect(column(page, "Neighbours", 2)).to_have_text(nearest(IDS.index(ids[4]), 10)[0])


def test_the_map_keeps_groups_together(page, visit, client, scratch):
    sides = [[9, side * (1 + step / 4), step / 9] for side in (1, -1) for step in range(4)]
    client.insert(scratch, ["centre", *"abcdwxyz"], [[1, 0, 0], *sides])
    visit("neighbours", scratch, id="centre")
    east = {
        id: numbers(page.get_by_label(f". {id}, at").locator("circle"), "cx")[0] > 0
        for id in "abcdwxyz"
    }
    assert {east[id] for id in "abcd"} == {not east[id] for id in "wxyz"} == {east["a"]}


def test_recall_is_plotted_against_latency(page, visit):
    answers = []

    def keep(route):
        answers.append((response := route.fetch()).json())
        route.fulfill(response=response)

    page.route("**/evaluate", keep)
    visit("recall")
    submit(page, k="5")
    expect(page.get_by_role("status")).to_contain_text("Recall@5 over")
    expect(column(page, "Measurements", 1)).to_have_text(["0.5", "0.8", "0.9", "0.95", "0.99"])
    shown = list(map(float, column(page, "Measurements", 2).all_inner_texts()))
    assert shown == pytest.approx([answer["recall"] for answer in answers], abs=6e-4)

    plot = page.get_by_role("img", name="Recall against latency")
    for axis, field in (("x", "median_ms"), ("y", "recall")):
        ticks = plot.locator(f".tick.{axis}")
        scale = np.polyfit(numbers(ticks, axis), np.double(ticks.all_text_contents()), 1)
        read_off = np.polyval(scale, numbers(plot.locator("circle"), f"c{axis}"))
        assert read_off == pytest.approx([answer[field] for answer in answers])


def test_bucket_balance_and_drift_follow_the_collection(page, visit, client):
    sizes = client.get_collection(NAME).index.bucket_sizes[1:]
    visit("index")
    bars = page.get_by_role("img", name="Bucket balance").locator("rect")
    expect(bars).to_contain_text([f"{count:,} hold" for count in sizes])
    assert numbers(bars, "height").argmax() == np.argmax(sizes)
    expect(page.get_by_role("meter", name="Drift")).to_have_attribute("value", "0")

    crowd = [f"crowd-{row}" for row in range(200)]  # too few to start a rebuild
    client.insert(NAME, crowd, VECTORS[:200] + 5)
    try:
        come_back(page)
        expect(page.get_by_role("meter", name="Drift")).not_to_have_attribute("value", "0")
        drift = client.get_collection(NAME).index.drift
        expect(page.get_by_text(f"{drift:.3f}", exact=True)).to_be_visible()
    finally:
        client.delete(NAME, crowd)


@pytest.mark.parametrize(
    ("view", "words"),
    [("points", "There are no points"), ("neighbours", "There are no points"), ("index", "yet")],
)
def test_an_empty_collection_says_so(page, visit, scratch, view, words):
    visit(view, scratch)
    expect(page.locator("p", has_text=words)).to_be_visible()


def test_the_place_among_the_pages_outlasts_a_change_of_tab(page, visit):
    jazz = IDS[::3]
    visit("points", filter='{"genre": "jazz"}')
    for span in ("26–50", "51–75"):
        page.get_by_role("link", name="Next page").click()
        expect(page.get_by_label("Pages")).to_contain_text(f"{span} of {len(jazz):,} matches")
    page.get_by_role("link", name="Recall").click()
    expect(page.get_by_role("button", name="Measure")).to_be_visible()
    page.reload()
    page.get_by_role("link", name="Points").click()
    expect(column(page, "Points", 1)).to_have_text(jazz[50:75])
    page.get_by_role("link", name="Previous page").click()
    expect(column(page, "Points", 1)).to_have_text(jazz[25:50])

    visit("points", filter='{"genre": "jazz"}', page=999)  # past the end
    expect(column(page, "Points", 1)).to_have_text(jazz[1650:])
    expect(page.get_by_role("link", name="Next page")).to_have_count(0)


def test_a_collection_that_is_made_elsewhere_joins_the_list(page, client, request):
    page.goto(f"{client.url}/console")
    expect(page.locator("code")).to_have_text(
        re.compile(f"^orthoplex ingest .* --url {client.url}$")
    )
    page.get_by_role("link", name=NAME).focus()
    name = request.getfixturevalue("scratch")
    expect(page.get_by_role("link", name=name)).to_be_visible()
    expect(page.get_by_role("link", name=NAME)).to_be_focused()


def test_a_measurement_outlasts_a_change_of_tab(page, visit, client, scratch):
    client.insert(scratch, range(30), VECTORS[:30, :3])
    visit("recall", scratch)
    submit(page, k="20")
    expect(page.get_by_role("status")).to_contain_text("Recall@20 over")
    figures = page.get_by_role("table", name="Measurements").inner_text()
    page.route("**/evaluate", lambda route: route.abort())
    open_tab(page, "Points")
    open_tab(page, "Recall")
    expect(page.get_by_label("k", exact=True)).to_have_value("20")
    assert "k=20" in page.url
    assert page.get_by_role("table", name="Measurements").inner_text() == figures

    client.delete(scratch, [0])
    page.reload()
    expect(page.get_by_role("status")).to_contain_text("has changed since")
    page.unroute("**/evaluate")
    page.get_by_role("button", name="Measure").click()
    expect(page.get_by_role("status")).to_contain_text("Recall@20 over 29")


def test_what_is_typed_and_not_yet_sent_outlasts_a_change_of_tab(page, visit):
    visit("neighbours")
    page.get_by_text("Build a filter").click()
    typed = {"k": "1e1", "Filter": '{"year": 1990}', "Value": "ja"}
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    open_tab(page, "Index")
    open_tab(page, "Neighbours")
    for label, text in typed.items():
        expect(page.get_by_label(label, exact=True)).to_have_value(text)
    page.get_by_role("button", name="Search").click()
    expect(page.get_by_role("button", name="Remove")).to_be_visible()
    expect(column(page, "Neighbours", 2)).to_have_count(10)
