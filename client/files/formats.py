"""Tells a file's format from its content, with its name as a hint, and opens its reader."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import IO

from ..wire import loads
from . import cells
from .arrays import read_hdf5, read_npy, read_npz, read_vecs
from .delimited import read_delimited
from .documents import FILLER, WRAPPER, read_json, read_json_lines
from .parquet import read_parquet
from .streams import PACKED_SUFFIXES, seekable, unpacked
from .table import FileError, Note, Overrides, Table
from .text import BLANK, TextFile, marked_encoding
from .words import read_words, split

_BinaryReader = Callable[[IO[bytes], Overrides, Note], Table]
_STREAMED: dict[str, _BinaryReader] = {
    "npy": read_npy,
    "fvecs": partial(read_vecs, "<f4"),
    "bvecs": partial(read_vecs, "u1"),
    "ivecs": partial(read_vecs, "<i4"),
}
_SEEKING: dict[str, _BinaryReader] = {"npz": read_npz, "parquet": read_parquet, "hdf5": read_hdf5}
_TEXT = {"jsonl": read_json_lines, "json": read_json, "csv": read_delimited, "words": read_words}
FORMATS = [*_STREAMED, *_SEEKING, *_TEXT]

SUFFIXES = {name: name for name in FORMATS if name != "words"} | {
    "pq": "parquet",
    "h5": "hdf5",
    "ndjson": "jsonl",
    "tsv": "csv",
    "tab": "csv",
    "vec": "words",
    "txt": "text",
}
_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PAR1": "parquet", b"\x89HDF\r\n": "hdf5"}
_PICKLE = re.compile(rb"\x80[\x02-\x05][^\x00]")
_WORD2VEC = re.compile(rb"\d+ \d+\n")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def hinted_format(name: str) -> str | None:
    """The format that a file's suffix suggests, looking past one such as ".gz"."""
    name = name.lower()
    for suffix in PACKED_SUFFIXES:
        name = name.removesuffix(suffix)
    return SUFFIXES.get(name.rpartition(".")[2]) if "." in name else None


@contextmanager
def open_table(
    name: str, raw: IO[bytes], overrides: Overrides, note: Note
) -> Iterator[tuple[str, Table]]:
    """The format of the bytes in `raw`, and their rows."""
    head, stream = unpacked(raw)
    encoding = marked_encoding(head)
    if overrides.encoding and not (encoding and encoding.startswith("utf-8")):
        encoding = overrides.encoding
    form = overrides.format or _format(head, hinted_format(name), encoding)
    if form in _TEXT:
        with closing(TextFile(stream, encoding, note)) as text:
            yield form, _TEXT[form](text, overrides, note)
    elif form in _STREAMED:
        yield form, _STREAMED[form](stream, overrides, note)
    else:
        with seekable(stream) as file:
            yield form, _SEEKING[form](file, overrides, note)


def _format(head: bytes, hint: str | None, encoding: str | None) -> str:
    for magic, form in _MAGIC.items():
        if head.startswith(magic):
            return form
    if hint and hint.endswith("vecs"):
        return hint
    if _PICKLE.match(head):
        raise FileError("it is a pickle, which could run code and is not loaded. Use numpy.save")
    text = head.decode(encoding or "utf-8", "replace").strip(BLANK + "\r")
    if text and hint in (*_STREAMED, *_SEEKING):
        raise FileError(f"it does not begin as a {hint} file does, but with {head[:24]!r}")
    if _WORD2VEC.match(head) and len(_CONTROL.findall(text[:4096])) > 1:
        raise FileError("it is word2vec's binary format. Save it as text, with binary=False")
    if len(_CONTROL.findall(text[:4096])) > len(text[:4096]) // 100 + 1:
        raise FileError(f"its format is not known. Choose with --format: {', '.join(FORMATS)}")
    text = FILLER.sub("", text, count=1)
    lines = [line.strip(BLANK) for line in re.split("[\r\n]+", text, maxsplit=20)[:20]]
    if hint in ("csv", "words") and not re.match(r'\{\s*"|\[\s*\{', text):
        return hint
    if hint in ("json", "jsonl") or re.match(r'\{\s*"|\[\s*[-\d\[{]', text):
        return "jsonl" if _is_json_lines(text, lines, hint) else "json"
    spaced = [words for words in map(split, lines) if len(words) > 1]
    wordy = sum(all(map(cells.is_number, words[1:][-8:])) for words in spaced)
    tabbed = sum("\t" in line and " " not in line.rpartition("\t")[2] for line in lines)
    return "words" if 2 * wordy >= len(lines) > 2 * tabbed else "csv"


def _is_json_lines(text: str, lines: list[str], hint: str | None) -> bool:
    """One value a line is worth telling apart, because a broken line can be skipped."""
    if re.match(r"\[\s*[\[{]|[\[{]\s*[\r\n]", text):
        return False
    wrapped = WRAPPER.match(text)
    with suppress(ValueError):
        first = loads(lines[0].encode())
        return not wrapped or any(map(cells.is_vector, first.values()))
    return hint == "jsonl" and not wrapped
