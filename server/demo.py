"""The collection of `--demo`: the standard library's functions, found by what their docs say.

A vector is a docstring's words, weighted by rarity and hashed into DIM coordinates. That needs no
model and no download, and near vectors do mean related functions.
"""

import importlib
import inspect
import math
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pydantic_core import to_json

from ..storage.records import Batch, NameTaken
from ..storage.store import Store

NAME, DIM, METRIC = "demo", 384, "cosine"
QUERY = '{"id": "json.dumps", "k": 3}'

# Modules of every supported Python and system, whose import does nothing but define things.
MODULES = """
    argparse array ast asyncio base64 binascii bisect builtins calendar cmath codecs collections
    concurrent.futures configparser contextlib copy csv dataclasses datetime decimal difflib dis
    email.message email.utils enum filecmp fnmatch fractions ftplib functools gc gettext glob
    graphlib gzip hashlib heapq hmac html html.parser http.client http.cookiejar http.cookies
    imaplib inspect io ipaddress itertools json linecache locale logging logging.handlers mailbox
    marshal math mimetypes numbers operator os os.path pathlib pickle pkgutil platform plistlib
    poplib pprint queue random re sched secrets select selectors shelve shlex shutil signal smtplib
    socket socketserver sqlite3 statistics string struct subprocess sys tarfile tempfile textwrap
    threading time timeit tokenize tomllib traceback types typing unicodedata unittest
    urllib.parse urllib.request uuid warnings weakref xml.etree.ElementTree zipfile zlib
"""


def ensure_demo(store: Store) -> bool:
    """Makes the collection unless it is there. False if the name belongs to the user's own."""
    with suppress(NameTaken):
        store.create(NAME, DIM, METRIC, {}, {"demo": True})
    record = store.find(NAME)
    if record is None or not record.properties.get("demo"):
        return False
    if record.version == 0:
        batch = _points()
        with store.writing(record.key) as write:
            if write.record.version == 0:  # another server may have been quicker
                write.put(batch)
    return True


def _points() -> Batch:
    documents = dict(_documented())
    counts = [
        Counter(re.findall(r"[a-z]{2,}", f"{id} {doc}".lower()))
        for id, (_, _, doc) in documents.items()
    ]
    spread = Counter(word for words in counts for word in words)

    vectors = np.zeros((len(counts), DIM), np.float32)
    for vector, words in zip(vectors, counts, strict=True):
        for word, count in words.items():
            code = zlib.crc32(word.encode())
            weight = (1 + math.log(count)) * math.log(len(counts) / spread[word])
            vector[code % DIM] += weight if code >> 31 else -weight
    metadata = [
        to_json({"module": module, "kind": kind, "summary": _first_sentence(doc)})
        for module, kind, doc in documents.values()
    ]
    return Batch(list(documents), vectors, metadata)


def _documented() -> Iterator[tuple[str, tuple[str, str, str]]]:
    """The dotted name of each public class, function and method, with its module, kind and doc."""
    seen = set()  # aliases and inherited methods repeat a docstring
    for module in MODULES.split():
        for name, kind, member in _members(module):
            doc = member.__doc__
            if isinstance(doc, str) and len(doc.split()) >= 4 and doc not in seen:
                seen.add(doc)
                yield f"{module}.{name}", (module, kind, doc)


def _members(module_name: str) -> Iterator[tuple[str, str, object]]:
    try:
        module = importlib.import_module(module_name)
    except ImportError:  # some builds of Python leave modules out
        return
    exported = getattr(module, "__all__", None)
    for name, member in sorted(vars(module).items()):
        if name.startswith("_") or (exported is not None and name not in exported):
            continue
        if inspect.isclass(member):
            yield name, "class", member
            for attribute, method in sorted(vars(member).items()):
                if inspect.isroutine(method) and not attribute.startswith("_"):
                    yield f"{name}.{attribute}", "method", method
        elif inspect.isroutine(member):
            yield name, "function", member


def _first_sentence(doc: str) -> str:
    paragraphs = [" ".join(paragraph.split()) for paragraph in re.split(r"\n\s*\n", doc.strip())]
    prose = next((text for text in paragraphs if not re.match(r"[\w.]+\(", text)), paragraphs[0])
    return re.split(r"(?<=\.) (?=[A-Z])", prose)[0].replace("``", "")[:200]
