"""The examples in the README and docs/ run, and their links lead somewhere.

A page's `python`, `sh` and `bash` blocks run in order, in one empty folder, against a `--demo`
server. Variables last from block to block. A `json` block that follows a shell block in the same
section is the last thing that it prints, though keys may be left out and fractions rounded.
`<!-- not run: WHY -->` above a block exempts it. A page that uses `$DATABASE_URL` gets an empty
database with pgvector there, and those in KEYED get a server with keys.
"""

import inspect
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from orthoplex.cli.main import COMMANDS, main
from orthoplex.client import Client
from tests.programs import program
from tests.serving import KEY, PATIENCE, Server

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
KEYED = ("tenants.md", "tokens.md")
SHELLS = ("sh", "bash")
UNCHECKED = ("text", "json", "sql", "yaml", "toml", "ini", "nginx", "mermaid", "math")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@dataclass
class Example:
    line: int
    language: str
    code: str
    shown: str | None = None


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def examples(page):
    found, shell, exempt = [], None, False
    for token in tokens(page):
        if token.type == "fence" and not exempt:
            known = ("python", *SHELLS, *UNCHECKED)
            assert token.info in known, f"{page.name}:{token.map[0] + 1}: name one of {known}"
            if token.info not in UNCHECKED:
                found.append(Example(token.map[0] + 1, token.info, token.content))
            elif token.info == "json" and shell:
                shell.shown = token.content
        if token.type in ("fence", "heading_open"):
            shell = found[-1] if token.info in SHELLS and not exempt else None
        exempt = token.type == "html_block" and re.match(r"<!-- not run: \w", token.content)
    return found


def agrees(shown, printed):
    if isinstance(shown, dict):
        return isinstance(printed, dict) and all(
            key in printed and agrees(value, printed[key]) for key, value in shown.items()
        )
    if isinstance(shown, list):
        alike = isinstance(printed, list) and len(shown) == len(printed)
        return alike and all(map(agrees, shown, printed))
    if isinstance(shown, Decimal) and isinstance(printed, int | float):
        return abs(shown - Decimal(printed)) < Decimal(10) ** shown.as_tuple().exponent
    return shown == printed


def last_json(output):
    """The last of the objects in `output`. curl ends them with no line break."""
    value, end = None, 0
    while (start := output.find("{", end)) >= 0:
        try:
            value, end = json.JSONDecoder().raw_decode(output, start)
        except ValueError:
            end = start + 1
    return value


def run_shell(example, place):
    for name in re.findall(r"\b(?:curl|psql)\b", example.code):
        program(name)
    script = (
        f"source .variables; set -aeo pipefail; trap 'export -p >.variables' EXIT\n{example.code}"
    )
    done = subprocess.run(
        [program("bash"), "-c", script], input="", capture_output=True, text=True, timeout=PATIENCE
    )
    report = f"{place}\n{done.stdout}\n{done.stderr}"
    shown = json.loads(example.shown or "null", parse_float=Decimal)
    refused = isinstance(shown, dict) and "error" in shown
    assert (done.returncode != 0) == refused, report
    assert shown is None or agrees(shown, last_json(done.stdout)), report


def run_page(page, port):
    variables = {"__name__": "__main__"}
    for example in examples(page):
        example.code = re.sub(r"\b7373\b", str(port), example.code)
        if example.language in SHELLS:
            run_shell(example, f"{page.name}:{example.line}")
        else:
            exec(compile("\n" * example.line + example.code, page, "exec"), variables)


@pytest.fixture(scope="module")
def demo_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("docs"), "--demo") as server:
        yield server


@pytest.fixture
def port(demo_server, tmp_path, monkeypatch):
    """Gives a page what a newcomer has: an empty folder, and a server with only the demo."""
    monkeypatch.chdir(tmp_path)
    Path(".variables").touch()
    Path(".curlrc").write_text("silent\nshow-error\nfail-with-body\nnoproxy = *\n")
    Path(".venv").symlink_to(sys.prefix)
    for name in [name for name in os.environ if name.startswith("ORTHOPLEX_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("ORTHOPLEX_URL", demo_server.url)
    monkeypatch.setenv("CURL_HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def state(collection):
        return collection.name, collection.version, collection.index.asked

    with Client(demo_server.url) as client:
        fresh = state(client.get_collection("demo"))
        yield demo_server.port
        for collection in client.list_collections():
            if state(collection) != fresh:
                client.drop_collection(collection.name)
        if not client.list_collections():
            demo_server.restart()


@pytest.mark.long
@each_page
def test_the_examples_run(page, port, request, monkeypatch):
    if any("$DATABASE_URL" in example.code for example in examples(page)):
        monkeypatch.setenv("DATABASE_URL", request.getfixturevalue("pgvector").new_database())
    if page == ROOT / "README.md":  # whose reader is in a clone
        Path("docs").symlink_to(ROOT / "docs")
    if page.name in KEYED:
        monkeypatch.setenv("ORTHOPLEX_URL", request.getfixturevalue("keyed_server").url)
        monkeypatch.setenv("ORTHOPLEX_API_KEY", KEY)
    run_page(page, port)


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\ncurl 127.0.0.1:7373/v1/collections/absent\n```",
        '```sh\necho \'{"a": [0.26]}\'\n```\nIt prints:\n```json\n{"a": [0.24]}\n```',
        "```python\nassert False\n```",
        "```shell\ntrue\n```",
    ],
)
def test_a_wrong_example_is_noticed(text, port):
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_page(Path("page.md"), port)


def anchors(page):
    parsed = tokens(page)
    titles = (parsed[at + 1].content for at, t in enumerate(parsed) if t.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_relative_links_lead_somewhere(page):
    parts = [part for token in tokens(page) for part in token.children or ()]
    for link in filter(None, (part.attrGet("href") or part.attrGet("src") for part in parts)):
        scheme, _, path, _, fragment = urlsplit(unquote(link))
        if not scheme:
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not fragment or fragment in anchors(target), link


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command, capsys):
    assert main([command, "--help"]) == 0
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M))
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert flags
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


def test_every_method_of_the_client_is_documented():
    methods = {name for name, _ in inspect.getmembers(Client, callable) if name[0] != "_"}
    assert methods <= set(re.findall(r"`(\w+)\(", (ROOT / "docs/client.md").read_text("utf-8")))
