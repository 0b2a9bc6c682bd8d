import itertools
import os
from contextlib import closing

import httpx
import pytest

# Set before any test imports these libraries. qdrant-client has no telemetry of its own.
os.environ.update(
    DO_NOT_TRACK="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    ORT_DISABLE_TELEMETRY="1",
    LANGCHAIN_TRACING_V2="false",
    LANGSMITH_TRACING="false",
    LANGSMITH_TRACING_V2="false",
    no_proxy=",".join(filter(None, [os.environ.get("no_proxy"), "127.0.0.1"])),
)

collect_ignore = ["frameworks"]  # scripts/test --frameworks installs and runs these

NAMES = (f"qdrant-{i}" for i in itertools.count())


@pytest.fixture(scope="module")  # so that the tests on shards get one for their own server
def client(server):
    from qdrant_client import QdrantClient

    with closing(QdrantClient(url=server.url, timeout=60)) as connected:
        yield connected


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as connected:
        yield connected


@pytest.fixture
def name(http):
    """A name that no collection has. One that the test makes with it is dropped afterwards."""
    fresh = next(NAMES)
    yield fresh
    http.delete(f"/collections/{fresh}").raise_for_status()
