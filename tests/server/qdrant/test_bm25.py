"""`Document(model="Qdrant/bm25")` gives the vectors that Qdrant's own engine gives."""

import math

import pytest
import qdrant_edge as edge
from qdrant_client import models as m

from orthoplex.database.text.languages import stopwords_of
from orthoplex.server.qdrant.bm25 import bm25_model

TEXTS = [
    "Why can't I open the file? Opening files, you'll see, needn't be hard; let's just try.",
    "The university added 3.5 biologists: ½ of them in the evening, at Café Zoë on Straße x_y",
    "Разрешения на чтение, İSTANBUL ΟΔΟΣ ﬁne 東京に行く 🚀",
    " ".join(stopwords_of("english")) + " ain ma y o now will mightn't that'll should've",
    "the of and",
    "",
]


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({}, {}),
        ({"k": 2, "b": 0.3, "avg_len": 7.5}, None),
        ({"lowercase": False, "min_token_len": 3, "max_token_len": 6}, None),
        ({"ascii_folding": True, "language": "en"}, None),
        ({"tokenizer": "whitespace"}, {"tokenizer": edge.TokenizerType.Whitespace}),
        (
            {"tokenizer": "prefix", "max_token_len": 4},
            {"tokenizer": edge.TokenizerType.Prefix, "max_token_len": 4},
        ),
        ({"stemmer": {"type": "none"}}, {"stemmer": edge.DisabledStemmer()}),
        (
            {"language": "russian", "stopwords": {"custom": ["На"]}},
            {"language": "russian", "stopwords": edge.StopwordsSet(custom={"На"})},
        ),
        (
            {"language": "none"},
            {"stemmer": edge.DisabledStemmer(), "stopwords": edge.StopwordsSet()},
        ),
    ],
)
def test_vectors_are_those_of_qdrants_engine(options, theirs):
    ours, oracle = bm25_model(options), edge.Bm25(edge.Bm25Config(**theirs or options))
    # Qdrant also folds ligatures to ASCII, and leaves the accents of Greek.
    for text in TEXTS[:2] if "ascii_folding" in options else TEXTS:
        for is_query, embed in enumerate((oracle.embed_document, oracle.embed_query)):
            expected = dict(zip(embed(text).indices, embed(text).values, strict=True))
            assert ours.vector(text, is_query) == pytest.approx(expected), text


def bm25(text, **options):
    return m.Document(text=text, model="Qdrant/bm25", options=options or None)


@pytest.fixture
def hybrid(client, name):
    sparse = {"words": m.SparseVectorParams(modifier=m.Modifier.IDF)}
    dense = {"dense": m.VectorParams(size=1, distance="Euclid")}
    client.create_collection(name, dense, sparse_vectors_config=sparse)
    points = [
        m.PointStruct(id=id, vector={"dense": [id], "words": bm25(text, avg_len=9)})
        for id, text in enumerate([*TEXTS, "an open file"])
    ]
    client.upsert(name, points)
    return name


def test_the_hybrid_recipe_scores_as_qdrant_does(client, hybrid):
    oracle, question = edge.Bm25(edge.Bm25Config(avg_len=9)), "opened the universities' files"
    stored = [oracle.embed_document(text) for text in [*TEXTS, "an open file"]]
    expected = {}
    for index in oracle.embed_query(question).indices:
        having = {
            id: x.values[x.indices.index(index)]
            for id, x in enumerate(stored)
            if index in x.indices
        }
        idf = math.log((len(stored) - len(having) + 0.5) / (len(having) + 0.5) + 1)
        expected |= {id: expected.get(id, 0) + idf * value for id, value in having.items()}
    hits = client.query_points(hybrid, bm25(question), using="words").points
    assert {hit.id: hit.score for hit in hits} == pytest.approx(expected, rel=1e-5)
    assert expected.keys() == {0, 1, 6}

    prefetch = [
        m.Prefetch(query=bm25(question), using="words"),
        m.Prefetch(query=[5.9], using="dense", limit=2),
    ]
    fused = client.query_points(hybrid, m.FusionQuery(fusion="rrf"), prefetch=prefetch).points
    assert (fused[0].id, {hit.id for hit in fused}) == (6, {0, 1, 5, 6})
    assert client.query_points(hybrid, bm25("the"), using="words").points == []


def test_it_stands_wherever_a_vector_does(client, hybrid):
    client.upsert(hybrid, m.Batch(ids=[7], vectors={"words": [bm25("green turtles")]}))
    client.update_vectors(hybrid, [m.PointVectors(id=0, vector={"words": bm25("a red turtle")})])
    recommend = m.RecommendInput(
        positive=[bm25("turtle")], negative=[bm25("green")], strategy="sum_scores"
    )
    requests = [
        m.QueryRequest(query=query, using="words", limit=1)
        for query in (m.NearestQuery(nearest=bm25("Green")), m.RecommendQuery(recommend=recommend))
    ]
    assert [x.points[0].id for x in client.query_batch_points(hybrid, requests)] == [7, 0]


@pytest.mark.parametrize(
    ("using", "options", "cause"),
    [
        ("dense", {}, "is dense, and BM25 is sparse"),
        ("words", {"b": 2}, "b: Input should be less than or equal to 1"),
        ("words", {"avg_len": 0}, "avg_len"),
        ("words", {"k": 10**400}, "options"),
        ("words", {"language": "klingon"}, "'klingon'"),
        ("words", {"lowercased": True}, "lowercased"),
    ],
)
def test_a_wrong_use_is_refused_with_its_cause(http, hybrid, using, options, cause):
    document = {"text": "a file", "model": "qdrant/BM25", "options": options}
    path = f"/collections/{hybrid}/points"
    for response in (
        http.post(f"{path}/query", json={"query": document, "using": using}),
        http.put(path, json={"points": [{"id": 9, "vector": {using: document}}]}),
    ):
        assert response.status_code in (400, 422)
        assert cause in response.json()["status"]["error"]
