"""A collection with every kind of vector and with text, and the same points in plain Python."""

import math
import random
from collections import Counter

import numpy as np

from tests.reference import distances, matches

VECTORS = {
    "image": {"dim": 3, "metric": "l2"},
    "splade": {"kind": "sparse"},
    "rare": {"kind": "sparse", "idf": True},
    "tokens": {"kind": "multi", "dim": 2, "metric": "cosine"},
}
NAMES = ["", *VECTORS]
WORDS = [f"w{i}" for i in range(30)]


def some_value(rng, name):
    def numbers(count):
        return np.array([rng.gauss(0, 1) for _ in range(count)], np.float32).tolist()

    if name in ("splade", "rare"):
        indices = sorted(rng.sample([*range(12), 2**32 - 1], rng.randint(1, 4)))
        return {"indices": indices, "values": numbers(len(indices))}
    if name == "tokens":
        return [numbers(2) for _ in range(rng.randint(1, 3))]
    return numbers(3 if name else 4)


def some_text(rng, most=12):
    return " ".join(rng.choices(WORDS, [1 / (1 + i) for i in range(30)], k=rng.randint(1, most)))


def as_sent(id, vectors, **more):
    named = {name: value for name, value in vectors.items() if name}
    return {"id": id, "vectors": named, **more} | ({"vector": vectors[""]} if "" in vectors else {})


def ranked(scores):
    return sorted(scores.items(), key=lambda item: (-round(item[1], 5), item[0]))


class Documents:
    """`remote` is the server's collection, and `vectors` and `metadata` what it should hold."""

    def __init__(self, api, seed=0):
        self.remote, self.rng = api.create(4, "cosine", vectors=VECTORS), random.Random(seed)
        self.vectors, self.metadata = {}, {}

    def write(self, rounds=4):
        """Inserts, replacements, changes of single vectors, edits and deletions."""
        rng, call = self.rng, self.remote.call
        for _ in range(rounds):
            points = []
            for id in map(str, rng.choices(range(200), k=70)):
                self.vectors[id] = {n: some_value(rng, n) for n in NAMES if rng.random() < 0.8}
                self.metadata[id] = {"n": rng.randrange(4), "doc": rng.randrange(12)}
                for field in ("body", "title"):
                    self.metadata[id] |= {field: some_text(rng)} if rng.random() < 0.9 else {}
                points.append(as_sent(id, self.vectors[id], metadata=self.metadata[id]))
            call("insert", points=points)

            points = []
            for id in rng.choices(sorted(self.vectors), k=25):
                new = {n: rng.choice([None, some_value(rng, n)]) for n in rng.sample(NAMES, 2)}
                self.vectors[id] = {n: v for n, v in (self.vectors[id] | new).items() if v}
                points.append(as_sent(id, new))
            call("vectors", points=points)

            edit, edited = {"body": some_text(rng)}, rng.sample(sorted(self.vectors), 10)
            call("metadata", ids=edited, set=edit)
            self.metadata |= {id: self.metadata[id] | edit for id in edited}
            deleted = rng.sample(sorted(self.vectors), 10)
            self.version = call("delete", ids=deleted)["version"]
            for id in deleted:
                del self.vectors[id], self.metadata[id]
        return self

    def check(self, remote, **options):
        """That collection holds these points, and each index ranks them rightly."""
        found = {point["id"]: point for point in remote.scrolled(**options)}
        assert found == {
            id: {"vector": None} | as_sent(id, self.vectors[id], metadata=self.metadata[id])
            for id in self.vectors
        }
        for name in NAMES:
            query = some_value(self.rng, name)
            hits = remote.call("query", vector=query, using=name, exact=True, **options)["hits"]
            assert_ranking(hits, self.by_vector(name, query), 10)
        hits = remote.call("query", text={"body": "w1 w7"}, **options)["hits"]
        assert_ranking(hits, self.by_text({"body": "w1 w7"}), 10)

    def passing(self, scores, filter):
        return {id: s for id, s in scores.items() if matches(self.metadata[id], filter or {})}

    def by_vector(self, name, query, filter=None):
        """Each point's score. That of a dense vector is the cosine, or minus the distance."""
        values = {id: vectors[name] for id, vectors in self.vectors.items() if name in vectors}
        if name == "tokens":
            scores = {
                id: sum(1 - distances(value, each, "cosine").min() for each in query)
                for id, value in values.items()
            }
        elif name in ("", "image"):
            found = distances(list(values.values()), query, "l2" if name else "cosine")
            scores = dict(zip(values, (0 if name else 1) - found, strict=True))
        else:
            having = Counter(index for value in values.values() for index in value["indices"])
            weights = dict(zip(query["indices"], query["values"], strict=True))
            if name == "rare":
                weights = {i: w * _idf(len(values), having[i]) for i, w in weights.items()}
            scores = {
                id: sum(weights.get(i, 0) * v for i, v in zip(*value.values(), strict=True))
                for id, value in values.items()
                if weights.keys() & set(value["indices"])
            }
        return self.passing(scores, filter)

    def by_text(self, text, filter=None):
        scores = Counter()
        for field, words in text.items():
            texts = {id: each[field].split() for id, each in self.metadata.items() if field in each}
            mean = sum(map(len, texts.values())) / len(texts)
            for word in words.split():
                having = {id: each for id, each in texts.items() if word in each}
                for id, each in having.items():
                    saturated = each.count(word) + 1.2 * (0.25 + 0.75 * len(each) / mean)
                    scores[id] += _idf(len(texts), len(having)) * each.count(word) / saturated
        return self.passing(scores, filter)


def _idf(points, having):
    return math.log(1 + (points - having + 0.5) / (having + 0.5))


def assert_ranking(hits, scores, k):
    """They are the best k, with the right scores. Near ties may stand in either order."""
    expected = ranked(scores)[:k]
    assert len({hit["id"] for hit in hits}) == len(hits) == len(expected)
    for hit, (_, score) in zip(hits, expected, strict=True):
        assert math.isclose(scores[hit["id"]], score, abs_tol=1e-4)
        found = [hit["score"]] if "score" in hit else [1 - hit["distance"], -hit["distance"]]
        assert any(math.isclose(each, score, abs_tol=1e-4) for each in found)
