import pytest

from orthoplex.index import kernels
from orthoplex.index.sparse import postings, view, words


@pytest.fixture(params=kernels.SUPPORTED)
def native(request, monkeypatch):
    """Runs the test once on each build of the kernels that this CPU has."""
    build = kernels.load(request.param)
    for module in (postings, view, words):
        monkeypatch.setattr(module, "native", build)
    return build
