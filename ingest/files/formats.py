"""Tells a file's format from its content, with its name as a hint, and opens its reader."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

from ...client.wire import loads
from . import cells
from .binary_formats import arrays, arrow, matrices
from .binary_formats.workbooks import read_workbook
from .json_formats.documents import FILLER, read_json, read_json_lines
from .json_formats.envelopes import LIST_KEYS
from .streams import PACKED_SUFFIXES, seekable, unpacked
from .table import FileError, Note, Overrides, Table
from .text_formats import pg_dump
from .text_formats.decoding import BLANK, TextFile
from .text_formats.delimited import read_delimited
from .text_formats.words import read_words, split

_BinaryReader = Callable[[IO[bytes], Overrides, Note], Table]
_BARE: dict[str, _BinaryReader] = {  # only their names tell them
    **{name: partial(matrices.read_vecs, kind) for name, kind in matrices.VECS.items()},
    **{name: partial(matrices.read_big_ann, kind) for name, kind in matrices.BIG_ANN.items()},
}
_STREAMED = {"npy": arrays.read_npy, **_BARE}
_SEEKING: dict[str, _BinaryReader] = {
    "npz": arrays.read_npz,
    "parquet": arrow.read_parquet,
    "arrow": arrow.read_arrow,
    "hdf5": arrays.read_hdf5,
    "safetensors": arrays.read_safetensors,
    "xlsx": read_workbook,
}
_TEXT: dict[str, Callable[[TextFile, Overrides, Note], Table]] = {
    "jsonl": read_json_lines,
    "json": read_json,
    "csv": read_delimited,
    "copy": read_delimited,
    "words": read_words,
    "pg_dump": pg_dump.read_pg_dump,
}
FORMATS = [*_STREAMED, *_SEEKING, *_TEXT]
UNTYPED_FORMATS = ("csv", "copy", "pg_dump", "xlsx")  # whose cells may all be text

SUFFIXES = {name: name for name in FORMATS if name not in ("words", "copy", "pg_dump")}
SUFFIXES |= {"pq": "parquet", "feather": "arrow", "arrows": "arrow", "ipc": "arrow", "h5": "hdf5"}
SUFFIXES |= {"ndjson": "jsonl", "tsv": "csv", "tab": "csv", "vec": "words", "sql": "pg_dump"}
SUFFIXES |= {"xlsm": "xlsx", "xls": "xlsx", "ods": "xlsx", "txt": "text"}
_MAGIC = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04.{26}(?:\[Content_Types]|_rels/|docProps/|xl/|mimetype)|\xd0\xcf\x11\xe0": "xlsx",
    rb"PK\x03\x04": "npz",
    rb"PAR1": "parquet",
    rb"\x89HDF\r\n": "hdf5",
    rb"ARROW1\0\0|FEA1\0|\xff{4}...\0": "arrow",
    rb'....\0{4}\{ *"': "safetensors",
}
_NOT_READ = {
    rb"PGDMP": "it is in pg_dump's custom format. Make it text with pg_restore -f FILE.sql",
    rb"PGCOPY\n": "it is in COPY's binary format, which has no types. Copy it as CSV, with HEADER",
    rb"SQLite format 3\0": "it is an SQLite database. Export its vectors as JSON or CSV",
    rb"version https://git-lfs": "it is a pointer of Git LFS, not the data. Run git lfs pull",
    rb"PK\x03\x04.{26}[^/]{1,255}/data\.pkl|\x80\x02\x8a\nl\xfc\x9cF": (
        "it is a PyTorch file, whose pickle could run code and is not loaded. Convert it with "
        "numpy.save('vectors.npy', torch.load(FILE, 'cpu', weights_only=True).detach().float())"
    ),
    rb"\x80[\x02-\x05][^\x00]": "it is a pickle, which could run code. Use numpy.save",
    rb"I[A-Za-z]\w\w..\0\0.{5}\0{3}": (
        "it is a faiss index. Convert it with i = faiss.read_index(FILE); "
        "numpy.save('vectors.npy', getattr(i, 'index', i).reconstruct_n(0, i.ntotal)). "
        "The ids of an IndexIDMap are faiss.vector_to_array(i.id_map); give them with --metadata"
    ),
    rb"\d+ \d+\n.{0,4000}?[\0-\x08].{0,400}?[\0-\x08]": (
        "it is word2vec's binary format. Save it as text, with binary=False"
    ),
}
_PAGE = re.compile(rf'[^[\n]{{0,999}}"(?:{"|".join(sorted(LIST_KEYS))})"\s*:\s*\[\s*\{{', re.I)


def hinted_format(name: str) -> str | None:
    """The format that a file's suffix suggests, looking past one such as ".gz"."""
    name = re.sub(r"\.crop_nb_\d+$", "", name.lower())  # big-ann names a file's first rows so
    for suffix in PACKED_SUFFIXES:
        name = name.removesuffix(suffix)
    return SUFFIXES.get(name.rpartition(".")[2]) if "." in name else None


class Content(NamedTuple):
    """A file's bytes, unpacked, and what they are."""

    format: str
    encoding: str
    head: str  # its start, if it is text
    stream: IO[bytes]  # from the start

    @property
    def is_text(self) -> bool:
        return self.format in _TEXT


def identify(name: str, raw: IO[bytes], overrides: Overrides) -> Content:
    """Tells the format of the file `name` from the first bytes in `raw`, or raises FileError."""
    import webencodings

    head, stream = unpacked(raw)
    stated = webencodings.Encoding("stated", codecs.lookup(overrides.encoding or "utf-8"))
    text, encoding = webencodings.decode(head, stated, "replace")
    if stated.codec_info.name.startswith("utf-32"):  # its mark begins as UTF-16's does
        text, encoding = head.decode(stated.codec_info.name, "replace"), stated
    form = overrides.format or _format(head, text.strip(BLANK), hinted_format(name), overrides)
    return Content(form, encoding.codec_info.name, text, stream)


@contextmanager
def open_table(content: Content, overrides: Overrides, note: Note) -> Iterator[Table]:
    form, encoding, head, stream = content
    is_arrow_stream = form == "arrow" and not head.startswith(("ARROW1", "FEA1"))
    with seekable(stream, form in (*_SEEKING, "pg_dump") and not is_arrow_stream) as stream:
        if content.is_text:
            with TextFile(stream, encoding) as text:
                table = _TEXT[form](text, overrides, note)
                yield table if form == "json" else replace(table, tally=text.tally)
        else:
            read = arrow.read_arrow_stream if is_arrow_stream else (_STREAMED | _SEEKING)[form]
            yield read(stream, overrides, note)


def _format(head: bytes, text: str, hint: str | None, overrides: Overrides) -> str:
    if hint in matrices.BIG_ANN:
        return str(hint)
    for magic, advice in _NOT_READ.items() if hint not in _BARE else ():
        if re.match(magic, head, re.S):
            raise FileError(advice)
    if form := next((form for magic, form in _MAGIC.items() if re.match(magic, head, re.S)), None):
        return form
    if hint in _BARE:
        return str(hint)
    if text and hint in ("npy", *_SEEKING) and hint != "xlsx":  # many an .xls is really TSV
        raise FileError(f"it does not begin as a {hint} file does, but with {head[:24]!r}")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) // 100 + 1:
        raise FileError(
            f"its format is not known. Choose with --format: {', '.join(FORMATS)}. If it is text, "
            "name its encoding, as in --encoding utf-16le or utf-32"
        )
    is_sql = text.startswith(("--", "SET ", "COPY ", "CREATE ", "\\", "```"))
    if hint == "pg_dump" or (is_sql and pg_dump.SIGNATURE.search(text.replace("\r", "\n"))):
        return "pg_dump"
    text = FILLER.sub("", text, count=1)
    lines = [line.strip(BLANK) for line in re.split("[\r\n]+", text, maxsplit=20)[:20]]
    if hint in ("csv", "words") and not re.match(r'\{\s*"|\[\s*\{', text):
        return hint
    if hint in ("json", "jsonl") or re.match(r'\{\s*"|\[\s*[-\d\[{]', text):
        return "jsonl" if _is_json_lines(text, lines[0], hint) else "json"
    spaced = [words for words in map(split, lines) if len(words) > 1]
    wordy = sum(all(map(cells.is_number, words[1:][-8:])) for words in spaced)
    tabbed = sum("\t" in line and " " not in line.rpartition("\t")[2] for line in lines)
    return "words" if 2 * wordy >= len(lines) > 2 * tabbed and not overrides.no_vectors else "csv"


def _is_json_lines(text: str, first: str, hint: str | None) -> bool:
    """One value a line is worth telling apart, because a broken line can be skipped."""
    if re.match(r"\[\s*[\[{]|[\[{]\s*[\r\n]", text):
        return False
    with suppress(ValueError):
        loads(first.removesuffix(",").encode())
        return hint == "jsonl" or not first.endswith(",")
    # A first line that opens a list of records is a page, which is better not held whole.
    return hint == "jsonl" and not re.search(r":\s*\[\s*$", first) and not _PAGE.match(text)
