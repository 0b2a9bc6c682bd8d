"""Texts embedded a second, beside fastembed with the same ONNX file on the same cores.

    python -m benchmarks.texts

Ours is a whole insert through `orthoplex.open`, so it also stores and indexes. fastembed only
embeds: once as it comes, and once with the texts sorted by length, in batches of 16.
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import orthoplex

from .corpora import wordnet_definitions
from .embedding import DIM, MODEL
from .engines import CORES
from .report import Targets, machine, table

ROUNDS = 2


def fastembed() -> Any:
    os.environ.update(ORT_DISABLE_TELEMETRY="1", HF_HUB_DISABLE_TELEMETRY="1")
    from fastembed import TextEmbedding
    from fastembed.common.model_description import ModelSource, PoolingType

    TextEmbedding.add_custom_model(MODEL, PoolingType.MEAN, True, ModelSource(hf=MODEL), DIM)
    return TextEmbedding(MODEL, threads=CORES)


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _rates(peer: Any, texts: list[str]) -> list[float]:
    rounds = []
    with orthoplex.open(":memory:") as db:
        for name in map(str, range(ROUNDS)):
            db.create_collection(name, embed={"field": "body", "model": MODEL})
            ids, metadata = range(len(texts)), [{"body": text} for text in texts]
            theirs: list[Any] = []
            works: tuple[Callable[[], object], ...] = (
                partial(db.insert, name, ids, metadata=metadata),
                partial(theirs.extend, peer.embed(texts)),
                partial(list, peer.embed(sorted(texts, key=len), batch_size=16)),
            )
            rounds.append([*map(_seconds, works)])
            assert np.vecdot(db.get(name, ids).vectors, theirs).min() > 0.999
    return [len(texts) / min(seconds) for seconds in zip(*rounds, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--texts", type=int, default=2000, help="and a quarter as many passages")
    count, rng = parser.parse_args().texts, np.random.default_rng(0)
    short = np.array(wordnet_definitions(), object)
    passages = [". ".join(rng.choice(short, n)) for n in rng.integers(2, 12, count // 4)]
    peer, targets, rows = fastembed(), Targets(), []
    for kind, texts in ("sentences", [*rng.choice(short, count, False)]), ("passages", passages):
        ours, *theirs = _rates(peer, texts)
        rows.append([kind, *(f"{rate:,.0f}" for rate in (ours, *theirs))])
        targets.at_least(f"{kind}, over fastembed as it comes", ours / theirs[0], 1)
        targets.at_least(f"{kind}, over fastembed on sorted texts", ours / theirs[1], 1)
    header = "Texts", "Ours, stored", "fastembed", "fastembed, sorted"
    table(f"Texts a second by {MODEL} ({machine()})", header, rows)
    return targets.show()


if __name__ == "__main__":
    raise SystemExit(main())
