import pytest

from orthoplex.index import kernels, view
from orthoplex.index.links import graph, linking
from orthoplex.index.lsh import layout, tables
from orthoplex.index.vectors import checks


@pytest.fixture(params=kernels.SUPPORTED)
def native(request, monkeypatch):
    """Runs the test once on each build of the kernels that this CPU has."""
    build = kernels.load(request.param)
    for module in (graph, linking, layout, tables, checks, view):
        monkeypatch.setattr(module, "native", build)
    return build
