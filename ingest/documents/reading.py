"""A document's title and its text. HTML becomes Markdown, which keeps its structure."""

import codecs
import io
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import webencodings

from ..files.table import FileError, extra
from ..files.text_formats.decoding import TextFile

MARKDOWN = (".md", ".markdown", ".mdx")
HTML = (".html", ".htm", ".xhtml")
SUFFIXES = (*MARKDOWN, ".txt", ".text", ".rst", *HTML, ".pdf")

FRONT_MATTER = re.compile(r"(---|\+\+\+) *\n(.*?)^(?:\1|\.\.\.) *$\n?", re.DOTALL | re.MULTILINE)
TITLE_WITHIN = 4096  # characters; a later heading is a section's
LONGEST_TITLE = 256  # characters, which every passage repeats
NOT_CONTENT = ["title", "script", "style", "template", "noscript", "svg", "nav", "iframe"]
# XHTML may close these in their opening tag. A parser of HTML would take the rest for their text.
SELF_CLOSED = re.compile(r"<(?:script|style|title|textarea|iframe)(?:\s[^<>]*)?/>")
UNUSABLE_LABELS = ("utf-16", "replacement", "x-user-defined")  # browsers decode no page by these
PLAIN_MARKDOWN = {
    "heading_style": "atx",
    "strip": ["a", "img", "b", "strong", "i", "em"],  # their text stays
    "escape_asterisks": False,
    "escape_underscores": False,
    "wrap": True,  # with no width, this joins the lines of a paragraph
    "wrap_width": None,
}
# A PDF has lines and no paragraphs. A line that ends no sentence is taken to go on.
WRAPPED_LINE = re.compile(r"(?<![.!?:。！？\s]) *\n *(?=\S)")
BROKEN_WORD = re.compile("[\x02\ufffe]\n?")  # PDFium's marks for a hyphen that ends a line


class Document(NamedTuple):
    title: str
    text: str
    is_markdown: bool


def read_document(path: Path, encoding: str | None) -> Document:
    """A file of another kind is read as text. Raises FileError or OSError."""
    raw, suffix = path.read_bytes(), path.suffix.lower()
    try:
        if suffix == ".pdf":
            title, text = _pdf(raw)
        elif suffix in HTML:
            title, text = _html(raw, encoding)
        elif suffix in MARKDOWN:
            title, text = _markdown(_decoded(raw, encoding))
        else:
            title, text = "", _decoded(raw, encoding)
    except FileError:
        raise
    except Exception as error:  # these libraries have no common class of error
        raise FileError(f"it cannot be read as {suffix[1:].upper() or 'text'}: {error}") from None
    title = " ".join(title.split())[:LONGEST_TITLE]
    return Document(title, text, suffix in (*MARKDOWN, *HTML))


def _decoded(raw: bytes, encoding: str | None) -> str:
    """A byte-order mark overrules the encoding."""
    stated = webencodings.Encoding("stated", codecs.lookup(encoding or "utf-8"))
    if not stated.codec_info.name.startswith("utf-32"):  # whose mark begins as UTF-16's does
        stated = webencodings.decode(raw[:4], stated)[1]
    text = TextFile(io.BytesIO(raw), stated.codec_info.name).piece(-1)
    if "\0" in (text := text.removeprefix("\ufeff").rstrip("\0\x1a")):
        raise FileError(
            "it holds a NUL, so it is no text, or needs --encoding utf-16-le or the like"
        )
    return text


def _markdown(text: str) -> tuple[str, str]:
    """Two rules with anything but settings between them are a part of the text."""
    title = None
    if front := FRONT_MATTER.match(text):
        yaml = extra("yaml")
        with suppress(yaml.YAMLError, tomllib.TOMLDecodeError):
            is_toml, block = front[1] == "+++", front[2]
            settings = tomllib.loads(block) if is_toml else yaml.load(block, yaml.BaseLoader)
            if isinstance(settings, dict):
                title, text = settings.get("title"), text[front.end() :]
    return title if title and isinstance(title, str) else _first_heading(text), text


def _first_heading(text: str) -> str:
    tokens = iter(extra("markdown_it").MarkdownIt().parse(text[:TITLE_WITHIN]))
    heading = next((next(tokens) for token in tokens if token.type == "heading_open"), None)
    parts = heading.children if heading else ()
    return "".join(part.content for part in parts if part.type in ("text", "code_inline"))


def _html(raw: bytes, encoding: str | None) -> tuple[str, str]:
    label = extra("bs4.dammit").EncodingDetector.find_declared_encoding(raw, is_html=True)
    declared = webencodings.lookup(label or "")
    if declared and not declared.name.startswith(UNUSABLE_LABELS):
        encoding = encoding or declared.codec_info.name
    # Unlike Markdownify's own parser, it closes the tags that a page may leave open.
    page = extra("selectolax.lexbor").LexborHTMLParser(SELF_CLOSED.sub("", _decoded(raw, encoding)))
    title = "".join(each.text() for each in page.css("title:not(svg *)")[:1]).strip()
    page.strip_tags(NOT_CONTENT)
    try:
        text = extra("markdownify").markdownify(page.html, **PLAIN_MARKDOWN)
    except (RecursionError, ValueError):  # nested too deeply, or with a number that is none
        text = page.text(separator="\n")
    return title or _first_heading(text), text.strip()


def _pdf(raw: bytes) -> tuple[str, str]:
    with extra("pypdfium2").PdfDocument(raw) as pdf:
        pages, title = [page.get_textpage().get_text_range() for page in pdf], ""
        with suppress(UnicodeDecodeError):
            title = pdf.get_metadata_value("Title")
    text = BROKEN_WORD.sub("", "\n\n".join(pages).replace("\r\n", "\n"))
    return title, WRAPPED_LINE.sub(" ", text)
