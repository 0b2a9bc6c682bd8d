"""How well words, meaning and `q` find the document that answers a question.

The questions are the documents' own authors': each heading of an FAQ, and the line that sums up a
manual page. Each is taken out of its text, and that text is its one right answer. Beside
them are quotations of a few words, drawn at random, as when someone pastes an error message.
"""

import gzip
import random
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import orthoplex
from orthoplex.cli.main import main
from orthoplex.client.blocking import BlockingRoutes

from .corpora import installed
from .datasets import CACHE
from .report import Targets, table

MODEL, K = "all-MiniLM-L6-v2", 10
QUOTATIONS, QUOTED_WORDS = 250, 4
WAYS: dict[str, Callable[[str], dict[str, Any]]] = {
    "Words": lambda question: {"text": {"text": question}},
    "Meaning": lambda question: {"searches": [{"q": question}]},
    "Both, by RRF": lambda question: {"q": question, "fusion": "rrf"},
    "q": lambda question: {"q": question},
}

Pairs = Iterator[tuple[str, str]]  # of a question and its answer


def _perl_faq() -> Pairs:
    first = next(Path("/usr/share/perl").glob("*/pod/perlfaq1.pod"), "perlfaq1.pod")
    for path in sorted(installed(str(first), "perl-doc").parent.glob("perlfaq?.pod")):
        text = re.sub(r"X<[^>]*>", "", path.read_text("utf-8"))
        text = re.sub(r"\b[BCFILS]<(?:<\s(.*?)\s>|([^<>]*))>", r"\1\2", text)
        yield from re.findall(r"^=head2 (.*?)\n\n(.*?)(?=^=head[12])", text, re.M | re.S)


def python_faq() -> Pairs:
    folder = installed("/usr/share/doc/python3.11/html/_sources/faq", "python3.11-doc")
    for path in sorted(folder.iterdir()):
        text = re.sub(r":\w+:`~?([^`]*)`|^\.\. _.*", r"\1", path.read_text("utf-8"), flags=re.M)
        parts = re.split(r"^(\S.*)\n[-=]{4,}\n", text.replace("``", ""), flags=re.M)
        pairs = zip(parts[1::2], parts[2::2], strict=True)
        yield from ((heading, answer) for heading, answer in pairs if "?" in heading)


def _system_calls() -> Pairs:
    for path in sorted(installed("/usr/share/man/man2/open.2.gz", "manpages-dev").parent.iterdir()):
        source = "" if path.is_symlink() else gzip.decompress(path.read_bytes()).decode()
        summary = re.search(r"^\.SH NAME\n.*?\\-\s(.*?)\n\.SH", source, re.M | re.S)
        if summary and (body := re.search(r"^\.SH DESCRIPTION\n(.*?)^\.SH", source, re.M | re.S)):
            roff = ["groff", "-t", "-man", "-Tutf8", "-P-cbou", "-rLL=5000n", "-rHY=0", "-Wall"]
            shown = subprocess.run(
                roff, input=f".TH X 2\n{body[1]}", text=True, capture_output=True
            )
            lines = [" ".join(line.split()) for line in shown.stdout.strip().splitlines()[1:-1]]
            yield " ".join(summary[1].replace("\\", "").split()), "\n".join(lines)


SETS = {"Perl's FAQ": _perl_faq, "Python's FAQ": python_faq, "Linux's system calls": _system_calls}


def _loaded(pairs: Pairs, name: str) -> dict[str, set[str]]:
    """The sources that answer each question. The vectors are kept for the next run."""
    answers: dict[str, set[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for number, (question, answer) in enumerate(pairs):
            if answer.strip():
                Path(folder, f"{number}.txt").write_text(answer, "utf-8")
                answers.setdefault(" ".join(question.split()), set()).add(f"{number}.txt")
        flags = ["--documents", "--embed", MODEL, "--id-prefix", "", "--prune"]
        if main(["ingest", folder, *flags, "--collection", name, f"--data-dir={CACHE}/answers"]):
            raise SystemExit(1)
    return answers


def _ranks(db: BlockingRoutes, name: str, answers: dict[str, set[str]], way: str) -> list[float]:
    """Of the first passage of a right document, for each question."""
    results = db.query_batch(name, queries=map(WAYS[way], answers), k=K, fields=["source"])
    return [
        next((at for at, h in enumerate(hits, 1) if (h.metadata or {})["source"] in right), np.inf)
        for hits, right in zip(results, answers.values(), strict=True)
    ]


def _quotations(db: BlockingRoutes, name: str) -> dict[str, set[str]]:
    """The sources that hold each."""
    stored = [point.metadata for point in db.points(name)]
    texts, rng = [" ".join(each["text"].split()) for each in stored], random.Random(0)
    drawn = []
    for words in map(str.split, rng.sample(texts, QUOTATIONS)):
        if len(words) > 2 * QUOTED_WORDS:
            start = rng.randrange(len(words) - QUOTED_WORDS)
            drawn.append(" ".join(words[start : start + QUOTED_WORDS]))
    pairs = [*zip(stored, texts, strict=True)]
    return {words: {each["source"] for each, text in pairs if words in text} for words in drawn}


def run(names: Sequence[str], targets: Targets) -> None:
    rows = []
    for title, pairs in SETS.items():
        questions = _loaded(pairs(), name := pairs.__name__.strip("_"))
        with orthoplex.open(CACHE / "answers") as db:
            for kind, answers in {
                "questions": questions,
                "quotations": _quotations(db, name),
            }.items():
                scores = 1 / np.array([_ranks(db, name, answers, way) for way in WAYS])
                means, asked = scores.mean(axis=1), f"{len(answers)} {kind}"
                gains = scores[-1] - scores[means[:2].argmax()]
                gain = f"{gains.mean():+.3f} ± {gains.std() / len(gains) ** 0.5:.3f}"
                rows.append(
                    (title, f"{db.count(name):,}", asked, *map("{:.3f}".format, means), gain)
                )
                if kind == "questions":
                    targets.at_least(f"q less its better part, on {title}", gains.mean(), 0)
    columns = ("Documents", "Passages", "Asked", *WAYS, "q less its better part")
    table(f"Mean reciprocal rank in the first {K}, with standard errors", columns, rows)
