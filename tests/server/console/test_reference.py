"""The samples of /docs work on the demo, and both pages work behind a proxy's prefix."""

import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

PREFIX = "/tools/vectors"


@pytest.fixture
def proxied(demo):
    """The demo's address behind a proxy that serves nothing outside its prefix."""

    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{PREFIX}/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            upstream = HTTPConnection("127.0.0.1", demo.port)
            upstream.request(self.command, self.path.removeprefix(PREFIX), body, self.headers)
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for header in answer.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer.read())
            return upstream.close()

        do_GET = do_POST = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{proxy.server_port}{PREFIX}"
        proxy.shutdown()


@pytest.mark.long
def test_trying_it_out_on_the_demo_works_offline_and_behind_a_prefix(page, proxied):
    page.goto(f"{proxied}/docs#/search/query")
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".request-url")).to_contain_text(f"{proxied}/v1/collections/demo/query")
    expect(page.locator(".live-responses-table")).to_contain_text("json.dump")

    paths = page.evaluate("ui.specSelectors.specJson().toJS().paths")
    answers = {}
    with httpx.Client(base_url=proxied, trust_env=False) as http:
        for path, methods in paths.items():
            for method, operation in methods.items():
                if any("demo" in p.get("examples", ()) for p in operation.get("parameters", ())):
                    content = operation.get("requestBody", {}).get("content")
                    body = content and content["application/json"]["examples"]["demo"]["value"]
                    answer = http.request(method, path.format(name="demo"), json=body)
                    answers[operation["operationId"]] = answer.raise_for_status().json()
    assert len(answers) >= 15
    assert answers["near"]["hit"]
    assert answers["delete"]["count"] == 1  # the point that `insert` added


def test_the_console_behind_a_prefix(page, proxied):
    page.goto(f"{proxied}/console/")
    expect(page.locator("code")).to_contain_text(f"--url {proxied}")
    page.get_by_role("link", name="demo").click()
    expect(page.get_by_role("table", name="Points")).to_be_visible()
