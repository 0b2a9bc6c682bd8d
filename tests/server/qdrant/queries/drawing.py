"""Random points with every kind of vector, and random queries of every kind for them."""

import random

from tests.server.qdrant.samples import IDS, some

DIM = 4
DENSE = {"cos": "Cosine", "dot": "Dot", "l2": "Euclid", "l1": "Manhattan"}
MULTI = {f"multi-{name}": distance for name, distance in DENSE.items()}
SPARSE = {"sparse": {}, "idf": {"modifier": "idf"}}
NAMES = [*DENSE, *MULTI, *SPARSE, *SPARSE]
WORDS = ["red", "green", "Fox", "hen", "owl", "été", "13"]
EVERYTHING = 1000  # a limit that cuts nothing off
DECAYS = ["lin_decay", "exp_decay", "gauss_decay"]


def lowest_first(using):
    return using.endswith(("l1", "l2"))


class Draw(random.Random):
    """`points` are drawn first; queries then name only vectors that those points have."""

    def points(self):
        ranks = self.sample(range(-20, 80), len(IDS))
        self.stored = [self.point(id, rank) for id, rank in zip(IDS, ranks, strict=True)]
        return self.stored

    def point(self, id, rank):
        payload = {
            "rank": rank,
            "price": self.uniform(0.5, 9),
            "sizes": [self.choice([1, 2, 2.5, -3, 7, 2**53 + 1]) for _ in range(self.randrange(4))],
            "when": f"2024-03-{self.randint(1, 28):02}T{self.randrange(24):02}:00:00+01:00",
            "at": {"lat": self.uniform(-80, 80), "lon": self.uniform(-170, 170)},
            "doc": self.choice([*IDS[:6], IDS[-1], "other", [1, 2], 0.5, None]),
            "tags": some(self, ["a", "b", "c", 1, 2, True, 1.5]),
            "body": " ".join(self.choices(WORDS, k=self.randrange(9))),
        }
        return {
            "id": id,
            "vector": {name: self.vector(name) for name in NAMES if self.random() < 0.85},
            "payload": {key: value for key, value in payload.items() if self.random() < 0.9},
        }

    def vector(self, using):
        if using in SPARSE:
            indices = self.sample(range(8), self.randint(2, 5))
            return {"indices": indices, "values": [self.uniform(0.1, 2) for _ in indices]}
        if using in MULTI:
            return [self.vector("cos") for _ in range(self.randint(1, 3))]
        return [self.gauss(0, 1) for _ in range(DIM)]

    def example(self, using):
        if self.random() < 0.6:
            return self.vector(using)
        id = self.choice([point["id"] for point in self.stored if using in point["vector"]])
        self.named.append(id)
        return id

    def examples(self, using, least):
        return [self.example(using) for _ in range(self.randint(least, 3))]

    def pairs(self, using, least):
        """Their sides differ, or rounding would decide which one a point is on."""
        count = self.randint(least, 3)
        return [
            {"positive": self.example(using), "negative": self.vector(using)} for _ in range(count)
        ]

    def condition(self):
        return self.choice(
            [
                {"key": "rank", "range": {"gt": self.randint(-20, 30)}},
                {"key": "tags", "match": {"any": ["a", "b"]}},
                {"has_id": self.sample(IDS, 30)},
                {"must_not": [{"key": "price", "range": {"lt": 3}}]},
            ]
        )

    def maybe_filter(self):
        return {"must": [self.condition()]} if self.random() < 0.3 else None

    # Stages. Each is a dict of `query` and what goes with it.

    def nearest(self, using):
        stage = {"query": self.choice([lambda x: x, lambda x: {"nearest": x}])(self.example(using))}
        if self.random() < 0.3:
            stage["score_threshold"] = 3.0 if lowest_first(using) else 0.2
        if using == "idf" and self.random() < 0.5:
            corpus = {"corpus": {"must": [self.condition()]}}
            stage["params"] = {"idf": self.choice(["global", corpus, corpus])}
        return stage

    def mmr(self, using):
        mmr = {
            "diversity": self.choice([None, 0, 0.3, 0.9]),
            "candidates_limit": self.choice([None, 20]),
        }
        return {"query": {"nearest": self.example(using), "mmr": mmr}}

    def average_vector(self, using):
        examples = {"positive": self.examples(using, 1), "negative": self.examples(using, 0)}
        return {"query": {"recommend": examples}}

    def best_score(self, using, strategy="best_score"):
        positive = self.examples(using, 0)
        negative = [self.vector(using) for _ in range(self.randint(not positive, 2))]
        examples = {"positive": positive, "negative": negative, "strategy": strategy}
        stage = {"query": {"recommend": examples}}
        # Under these distances local mode and the server test such a score the wrong way round.
        if not lowest_first(using) and self.random() < 0.3:
            stage["score_threshold"] = 0.1
        return stage

    def sum_scores(self, using):
        return self.best_score(using, "sum_scores")

    def discover(self, using):
        return {
            "query": {"discover": {"target": self.example(using), "context": self.pairs(using, 0)}}
        }

    def context(self, using):
        return {"query": {"context": self.pairs(using, 1)}}

    def relevance_feedback(self, using):
        graded = [{"example": each, "score": self.random()} for each in self.examples(using, 1)]
        naive = {"a": self.random(), "b": self.choice([0, 0.5, 2]), "c": self.random()}
        feedback = {"target": self.example(using), "feedback": graded, "strategy": {"naive": naive}}
        return {"query": {"relevance_feedback": feedback}}

    def text(self, _):
        words = " ".join(self.choices(WORDS, k=3))
        bm25 = {"k": self.choice([None, 0.0, 2.0]), "b": self.choice([None, 0.0, 1.0])}
        text = self.choice([words, {"query": words, "scoring": {"bm25": bm25}}])
        return {"query": {"text": text}, "using": "body"}

    def ordering(self, keys=("rank", "price", "sizes", "sizes[]", "when")):
        key = self.choice(keys)
        start = "2024-03-14T00:00:00Z" if key == "when" else self.choice([2, 2.5, 6])
        direction, start = self.choice([None, "asc", "desc"]), self.choice([None, start])
        return self.choice([key, *[{"key": key, "direction": direction, "start_from": start}] * 3])

    def order_by(self, _):
        return {"query": {"order_by": self.ordering()}, "using": None}

    def order_by_rank(self, _):
        return {"query": {"order_by": self.ordering(["rank"])}, "using": None}

    def by_id(self, _):
        return {"using": None}

    def rrf(self, _):
        prefetch = self.prefetches()
        weights = self.choice([None, [self.choice([0, 0.5, 1, 3]) for _ in prefetch]])
        rrf = {"rrf": {"k": self.choice([None, 1, 60]), "weights": weights}}
        stage = {"query": self.choice([{"fusion": "rrf"}, rrf, rrf]), "prefetch": prefetch}
        return stage | {"using": None, "score_threshold": self.choice([None, None, 0.25])}

    def dbsf(self, _):
        """Under Euclid and Manhattan Qdrant puts the farthest first, and we do not."""
        names = [name for name in NAMES if not lowest_first(name)]
        return {"query": {"fusion": "dbsf"}, "prefetch": self.prefetches(names), "using": None}

    def formula(self, _):
        defaults = {"price": 2, "rank": 0.5, "when": "2024-01-01", "at": {"lat": 0, "lon": 1}}
        defaults |= self.choice([{}, {"$score[1]": 0.7}, {"$score": -1}])
        query = {"formula": {"sum": [self.term(3), self.term(2)]}, "defaults": defaults}
        return {"query": query, "prefetch": self.prefetches(), "using": None}

    def term(self, depth):
        def inner():
            return self.term(depth - 1)

        def positive():
            return {"sum": [{"abs": inner()}, 1]}

        def decay(x, target, scale):
            midpoint = self.choice([None, 0.2])
            return {
                self.choice(DECAYS): {
                    "x": x,
                    "target": target,
                    "scale": scale,
                    "midpoint": midpoint,
                }
            }

        origin = {"lat": 48.1, "lon": 11.6}
        leaves = [
            lambda: self.choice(["$score", "$score[0]", "$score[1]", "price", "rank", 0, 1.5]),
            self.condition,
            lambda: decay({"geo_distance": {"origin": origin, "to": "at"}}, None, 5e6),
            lambda: decay({"datetime_key": "when"}, {"datetime": "2024-03-09"}, 1e6),
        ]
        operations = [
            lambda: {self.choice(["sum", "mult", "max", "min"]): [inner(), inner()]},
            lambda: {self.choice(["neg", "abs"]): inner()},
            lambda: {self.choice(["sqrt", "ln", "log10", "acosh"]): positive()},
            lambda: {"exp": {"neg": positive()}},
            lambda: {"pow": {"base": positive(), "exponent": self.choice([-1, 0.5])}},
            lambda: {"div": {"left": inner(), "right": self.condition(), "by_zero_default": 4}},
            lambda: {"div": {"left": inner(), "right": positive()}},
            lambda: decay(inner(), self.choice([None, inner()]), self.choice([None, 5])),
        ]
        return self.choice(operations if depth and self.random() < 0.8 else leaves)()

    def stage(self, kind, names=NAMES):
        if kind == "relevance_feedback":  # local mode has it only for dense vectors
            names = [name for name in names if name in DENSE]
        using = self.choice(names)
        return {"using": using, "filter": self.maybe_filter(), **getattr(self, kind)(using)}

    def prefetches(self, names=NAMES):
        """None of these has ties, whose order would decide what is passed on."""
        found = []
        for _ in range(self.randint(1, 3)):
            kind = self.choice(["nearest"] * 4 + ["average_vector", "order_by_rank", "by_id"])
            stage = self.stage(kind, names) | {"limit": self.choice([None, 3, 25])}
            if kind == "nearest" and self.random() < 0.25:
                stage["prefetch"] = self.stage(self.choice(["rrf", "by_id"])) | {
                    "limit": EVERYTHING
                }
            found.append(stage)
        return found

    def request(self, kind):
        """With the ids that it names, at any depth."""
        self.named = []
        request = self.stage(kind)
        if "query" in request and "prefetch" not in request and self.random() < 0.3:
            request["prefetch"] = self.prefetches()
        return request, self.named
