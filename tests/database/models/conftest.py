import itertools

import pytest

import orthoplex
from tests.database.models.endpoint import Endpoint, vector_of
from tests.serving import KEY, Server

EMBED = {"field": "body", "model": "words"}
MODEL_KEY = "sk-not-to-be-shown"
NAMES = (f"texts-{i}" for i in itertools.count())


def models_at(endpoint):
    return {
        "words": f"{endpoint.url}/embeddings",
        "other": f"{endpoint.url}/embeddings#other/model",
        "judge": f"{endpoint.url}/rerank",
    }


def flags_for(endpoint):
    return [f"--model={name}={where}" for name, where in models_at(endpoint).items()]


@pytest.fixture(scope="session")
def running_endpoint():
    with Endpoint() as running:
        yield running


@pytest.fixture
def endpoint(running_endpoint):
    yield running_endpoint
    running_endpoint.reset()


@pytest.fixture(scope="session")
def model_server(running_endpoint, tmp_path_factory):
    """With a key, two workers, and the endpoint's models."""
    env = {"ORTHOPLEX_API_KEY": KEY, "ORTHOPLEX_MODEL_KEY_WORDS": MODEL_KEY}
    flags = "--workers=2", "--grpc-port=0", "--log-level=debug", *flags_for(running_endpoint)
    with Server(tmp_path_factory.mktemp("models"), *flags, env=env) as running:
        yield running
    assert MODEL_KEY not in running.output
    assert "Traceback" not in running.output


@pytest.fixture(scope="session")
def served(model_server):
    with orthoplex.Client(model_server.url, api_key=KEY, retries=0) as client:
        yield client


@pytest.fixture(scope="session")
def opened(running_endpoint):
    with orthoplex.open(":memory:", models=models_at(running_endpoint)) as database:
        yield database


@pytest.fixture(params=["opened", "served"])
def db(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def name():
    return next(NAMES)


def insert(db, name, texts, **more):
    return db.insert(name, texts, metadata=[{"body": text, **more} for text in texts.values()])


def of(texts):
    """What `stored` should give for points with these texts."""
    return {id: text and vector_of(text).tobytes() for id, text in texts.items()}


def stored(db, name, using=""):
    """By id, the bytes of each point's vector, or None."""
    points = db.scroll(name, limit=100_000)
    column = points.vectors_by_name.get(using, [None] * len(points))
    return {id: v if v is None else v.tobytes() for id, v in zip(points.ids, column, strict=True)}
