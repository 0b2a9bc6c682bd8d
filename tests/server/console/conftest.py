"""The system's Chromium, and a collection for it to look at."""

from contextlib import suppress
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from orthoplex.client import Client, NotFoundError
from tests.programs import program
from tests.server.console.songs import IDS, METADATA, NAME, VECTORS
from tests.serving import PATIENCE, Server

BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
LOOPBACK_ONLY = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


# Not for the session: while Playwright runs, its event loop keeps other tests from starting one.
@pytest.fixture(scope="package")
def browser():
    path = program(*BROWSERS)
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=LOOPBACK_ONLY)


@pytest.fixture(scope="package")
def tab(browser):
    """Shared, since a new one costs more than most tests do."""
    tab = browser.new_page()
    tab.set_default_timeout(PATIENCE * 1000)
    return tab


@pytest.fixture
def page(tab):
    """Fails its test on a script error, a breach of the policy, or a request to another host."""
    faults = []

    def logged(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def requested(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:")):
            faults.append(request.url)

    listeners = {"console": logged, "request": requested, "pageerror": lambda e: faults.append(e)}
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.faults = faults
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.unroute_all(behavior="ignoreErrors")
    if tab.url.startswith("http"):
        tab.evaluate("sessionStorage.clear()")
    tab.goto("about:blank")
    tab.set_viewport_size({"width": 1280, "height": 720})
    assert not faults


@pytest.fixture(scope="package")
def client(server):
    with Client(server.url) as client:
        client.create_collection(NAME, VECTORS.shape[1], "l2")
        client.insert(NAME, IDS, VECTORS, METADATA)
        client.rebuild(NAME, wait=True)
        yield client
        client.drop_collection(NAME)


@pytest.fixture
def scratch(client):
    """The name of an empty collection of three dimensions."""
    yield client.create_collection("console-scratch", 3).name
    with suppress(NotFoundError):
        client.drop_collection("console-scratch")


@pytest.fixture(scope="package")
def demo_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), "--demo") as server:
        yield server


@pytest.fixture
def demo(demo_server):
    """A running server of `--demo`, which a test may kill."""
    return demo_server if demo_server.process.poll() is None else demo_server.start()


@pytest.fixture
def visit(page, client):
    def visit(view, collection=NAME, url=client.url, **place):
        page.goto(f"{url}/console#{urlencode(dict(collection=collection, view=view, **place))}")
        expect(page.locator("main:not([aria-busy]) h1")).to_have_text(collection)

    return visit
