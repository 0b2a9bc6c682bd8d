"""Each kind of document gives its title and its text, however it was saved."""

import pytest

from orthoplex.ingest.documents.reading import read_document
from orthoplex.ingest.files.table import FileError
from tests.ingest.documents.samples import pdf, write

MARKDOWN = "# Café *menu*\n\nCrème\nbrûlée\n"
PAGE = "<title>Café menu</title><h1>Desserts</h1><p>Crème\n  brûlée</p>"


@pytest.fixture
def read(tmp_path):
    return lambda name, raw, encoding=None: read_document(
        write(tmp_path, {name: raw}) / name, encoding
    )[:2]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("saved", "named"), [("utf-8", None), ("utf-8-sig", None), ("utf-16", None), ("cp1252",) * 2]
)
def test_text_is_the_same_however_it_was_saved(read, line_end, saved, named):
    raw = MARKDOWN.replace("\n", line_end).encode(saved)
    assert read("a.MD", raw, named) == ("Café menu", MARKDOWN)
    assert read("a.txt", raw, named) == ("", MARKDOWN)
    page = PAGE.replace("\n", line_end).encode(saved)
    assert read("a.html", page, named) == ("Café menu", "# Desserts\n\nCrème brûlée")


@pytest.mark.parametrize(
    ("text", "title", "kept"),
    [
        ('---\ntags: [a]\ntitle: "A: b"\n---\n# C\n', "A: b", "# C\n"),
        ("+++\ndraft = true\n+++\nUse `ls`\n===\n", "Use ls", "Use `ls`\n===\n"),
        ("---\n# why\n\ntitle: 'It''s' # so\n---\nA", "It's", "A"),
        ("---\ntitle: >\n  Two\n  lines\n...\nA", "Two lines", "A"),
        ("+++\ntitle = 'A' # so\n[b]\ntitle = 'C'\n+++\nD", "A", "D"),
        (
            "---\nNote: a rule\n\nMore text.\n\n---\n",
            "",
            "---\nNote: a rule\n\nMore text.\n\n---\n",
        ),
        ("```sh\n# no heading\n```\n", "", "```sh\n# no heading\n```\n"),
        (
            "---\nA rule, and no front matter\n\n---\n",
            "",
            "---\nA rule, and no front matter\n\n---\n",
        ),
    ],
)
def test_the_title_of_markdown(read, text, title, kept):
    assert read("a.md", text) == (title, kept)


def test_a_page_is_its_content_without_its_machinery(read):
    page = """<!doctype html><head><meta charset="windows-1251"><style>p {color: red}</style>
        <body><nav>Home</nav><script>alert(1)</script><!-- a comment --><h1>Права</h1>
        <p>Use <a href="/x">max_size</a> &amp; <b>2*3</b>&nbsp;&lt;b&gt;<ul><li>one<li>two</ul>"""
    title, text = read("a.htm", page.encode("cp1251"))
    assert title == "Права"
    assert text.split() == [
        "#",
        "Права",
        "Use",
        "max_size",
        "&",
        "2*3",
        "<b>",
        "*",
        "one",
        "*",
        "two",
    ]
    assert read("deep.html", "<div>word " * 2000)[1].split() == ["word"] * 2000


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("a.xhtml", '<head><title/><script src="a.js"/></head><p>Hello</p>'),
        ("a.html", "<iframe>No frames here</iframe>Hello"),
        ("a.html", "<meta charset=iso-2022-kr>Hello"),
        ("a.html", "<meta charset=x-user-defined>Hello"),
        ("a.html", "<ol start=²><li>Hello"),
        ("a.pdf", pdf(["Hello"], title=r"\376\377\330\000")),
    ],
)
def test_a_flaw_beside_the_text_does_not_hide_it(read, name, raw):
    assert read(name, raw) == ("", "Hello")


def test_the_lines_of_a_pdf_are_joined_into_sentences(read):
    pages = ["The file cannot be", "opened without per-", "mission.", "Ask for it."], ["Page two."]
    text = "The file cannot be opened without permission.\nAsk for it.\n\nPage two."
    assert read("a.pdf", pdf(*pages, title="Rights")) == ("Rights", text)


@pytest.mark.parametrize(
    ("name", "raw", "cause"),
    [
        ("a.md", b"fine\ncaf\xe9\n", "line 2 is not utf-8 text. .*--encoding"),
        ("a.html", b"<p>caf\xe9</p>", "--encoding"),
        ("a.txt", "no mark".encode("utf-16-le"), "--encoding utf-16-le"),
        ("a.pdf", pdf(["cut short"])[:99], "cannot be read as PDF"),
        pytest.param(
            "a.md", "+++\na = " + "[" * 5000 + "\n+++\n", "cannot be read as MD", id="deep"
        ),
        ("a.pdf", b"", "cannot be read as PDF"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, name, raw, cause):
    with pytest.raises(FileError, match=cause):
        read(name, raw)
