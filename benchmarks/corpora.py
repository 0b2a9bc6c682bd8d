"""Reads the texts and images that Debian packages install."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

PASSAGE_WORDS = 12  # passages then are about as long as WordNet's definitions


def installed(path: str, package: str) -> Path:
    if not Path(path).exists():
        raise SystemExit(f"{path} is missing: apt-get install {package}")
    return Path(path)


def fashion_mnist(part: str) -> NDArray[np.float32]:
    """The `train` or `t10k` images, 784 pixels a row."""
    name = f"/usr/share/datasets/fashion-mnist/{part}-images-idx3-ubyte.gz"
    raw = gzip.decompress(installed(name, "dataset-fashion-mnist").read_bytes())
    return np.frombuffer(raw, np.uint8, offset=16).reshape(-1, 784).astype(np.float32)


def _glosses() -> Iterator[str]:
    for part in ("noun", "verb", "adj", "adv"):
        path = installed(f"/usr/share/wordnet/data.{part}", "wordnet-base")
        for line in path.read_text("latin-1").splitlines():
            if not line.startswith(" "):  # the licence is indented
                yield line.partition("| ")[2]


def wordnet_definitions() -> list[str]:
    return sorted({gloss.partition('"')[0].strip(" ;:") for gloss in _glosses()} - {""})


def wordnet_examples() -> list[str]:
    return sorted({text for gloss in _glosses() for text in re.findall(r'"([^"]+)"', gloss)})


def gcide_passages() -> list[str]:
    """GCIDE's paragraphs without their markup, the long ones cut into equal passages."""
    path = installed("/usr/share/dictd/gcide.dict.dz", "dict-gcide")
    text = gzip.decompress(path.read_bytes()).decode("latin-1")
    text = re.sub(r"\\[^\\\n]*\\|\[(?:1913 Webster|WordNet|Webster|PJC)[^\]]*\]|[{}]", "", text)
    passages = set()
    for paragraph in re.split(r"\n\s*\n", text):
        words = paragraph.split()
        parts = -(-len(words) // PASSAGE_WORDS)
        for part in range(parts):
            start, stop = part * len(words) // parts, (part + 1) * len(words) // parts
            passages.add(" ".join(words[start:stop]))
    return sorted(passages)
