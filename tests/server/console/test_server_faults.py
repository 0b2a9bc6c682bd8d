"""When the collection or the server fails, the console says so soon, and what to do next."""

import signal
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from orthoplex.client import Client
from tests.database.replica.test_memory import MIB, capped
from tests.server.console.songs import NAME, column, come_back, submit


def test_a_dropped_collection_leads_back_to_the_list(page, visit, client, scratch):
    visit("index", scratch)
    client.drop_collection(scratch)
    come_back(page)
    expect(page.get_by_role("alert")).to_contain_text("may have been dropped")
    expect(page.get_by_role("button", name="Rebuild")).to_have_count(0)
    page.get_by_role("link", name="See the collections").click()
    expect(page.get_by_role("table", name="Collections")).to_be_visible()


@pytest.mark.long
def test_a_frozen_server_is_noticed_and_so_is_its_return(page, visit, demo):
    visit("index", "demo", demo.url)
    demo.process.send_signal(signal.SIGSTOP)
    try:
        page.get_by_role("link", name="Points").click()
        expect(page.get_by_role("alert")).to_contain_text("does not answer")
        expect(page.locator("main")).not_to_have_attribute("aria-busy", "true")
    finally:
        demo.process.send_signal(signal.SIGCONT)
    come_back(page)
    expect(column(page, "Points", 1)).to_have_count(25)
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_index_view_outlasts_a_lost_connection(page, visit):
    visit("index")
    page.route(f"**/{NAME}", lambda route: route.abort())
    come_back(page)
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.unroute(f"**/{NAME}")
    come_back(page)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_slow_answer_from_a_live_server_is_waited_for(page, client):
    held = []
    page.route("**/count", lambda route: held.append(route))
    with page.expect_response("**/healthz"):
        page.goto(f"{client.url}/console#collection={NAME}")
    held[0].continue_()
    expect(column(page, "Points", 1)).to_have_count(25)


def test_a_request_that_a_proxy_gives_up_on_is_not_sent_again_unasked(page, visit):
    page.route("**/count", lambda route: route.fulfill(status=504, body="<h1>Timeout"), times=1)
    visit("points")
    expect(page.get_by_role("alert")).to_contain_text("504")
    come_back(page)
    page.get_by_role("button", name="Try again").click()
    expect(column(page, "Points", 1)).to_have_count(25)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process")
def test_a_failed_rebuild_is_forgotten_once_one_succeeds(page, visit, demo):
    with Client(demo.url) as client:
        client.create_collection("large", 2)
        client.insert("large", range(30_000), np.random.default_rng(0).normal(size=(30_000, 2)))
        visit("index", "large", demo.url)
        with capped(demo, 200 * MIB):
            submit(page, Settings='{"tables": 4096}')
            expect(page.get_by_role("alert")).to_contain_text("The last rebuild failed")
        client.delete("large", [0])
        client.rebuild("large", index={"tables": 5}, wait=True)
        come_back(page)
        expect(page.get_by_role("alert")).to_have_count(0)
        expect(page.get_by_text("29,999 points ·")).to_be_visible()
        expect(page.get_by_label("Settings")).to_have_value('{"tables":5}')
        expect(page.locator("dt:text-is('Tables') + dd")).to_have_text("5")
        client.drop_collection("large")


def test_a_stopped_server_ends_the_show_of_a_rebuild(page, visit, demo):
    visit("index", "demo", demo.url)
    held = []
    page.route("**/rebuild", lambda route: held.append(route))
    page.get_by_role("button", name="Rebuild").click()
    expect(page.get_by_role("status")).to_contain_text("Rebuilding")
    demo.kill()
    held[0].continue_()
    expect(page.get_by_role("alert")).to_contain_text("start it with orthoplex serve")
    expect(page.get_by_role("status")).to_contain_text("connection was lost")
    expect(page.get_by_role("progressbar")).to_be_hidden()


@pytest.mark.long
def test_a_measurement_goes_on_when_a_stopped_server_is_back(page, visit, demo):
    visit("recall", "demo", demo.url)
    demo.kill()
    page.get_by_role("button", name="Measure").click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    demo.start()
    expect(page.get_by_role("status")).to_contain_text("Recall@10 over")
    expect(page.get_by_role("alert")).to_have_count(0)


@pytest.mark.parametrize(
    ("view", "press", "route", "shown"),
    [
        ("recall", "Measure", "evaluate", "Recall@10 over"),
        ("points", "Build a filter", "fields", "jazz 1,667"),
        ("points", "Build a filter", "facets", "jazz 1,667"),
    ],
)
def test_a_part_that_lost_its_connection_comes_back(page, visit, view, press, route, shown):
    def cut_off(request):
        page.route("**/v1/**", lambda each: each.abort())
        request.abort()

    visit(view)
    page.route(f"**/{route}", cut_off)
    page.get_by_text(press, exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.unroute_all()
    come_back(page)
    expect(page.get_by_text(shown)).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)


@pytest.mark.parametrize("route", [NAME, "count"])
def test_a_busy_server_is_asked_again(page, visit, route):
    busy = {"error": {"code": "overloaded", "message": "too many requests"}}
    page.route(f"**/{route}", lambda request: request.fulfill(status=429, json=busy))
    visit("points")
    expect(page.get_by_role("alert")).to_contain_text("too many requests")
    page.unroute_all()
    come_back(page)
    expect(column(page, "Points", 1)).to_have_count(25)
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_missing_point_is_shown_once_it_is_stored(page, visit, client, scratch):
    visit("neighbours", scratch, id="a")
    expect(page.get_by_role("alert")).to_contain_text("no point with the id a")
    client.insert(scratch, ["a", "b"], [[1, 0, 0], [1, 1, 0]])
    come_back(page)
    expect(column(page, "Neighbours", 2)).to_have_text(["b"])
    expect(page.get_by_role("alert")).to_have_count(0)
