"""The shape of the package: which folder may import which, and what is public."""

import ast
import importlib
import inspect
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from orthoplex.index import Found, Index

ROOT = Path(__file__).parent.parent

MAY_IMPORT = {
    "index": set(),
    "storage": {"index"},  # for syncing a file
    "database": {"index", "storage"},
    "server": {"index", "storage", "database"},
    "client": {"storage", "database"},
    "ingest": {"client"},
    "cli": {"index", "storage", "database", "server", "client", "ingest"},
}

# Inside a top-level folder, each of these may import only those before it, and those joined to it
# by a plus.
LAYERS = {
    "index": """kernels pages memory threads vectors lsh results tuning query zero_vectors links
        sparse view snapshot syncing saving analysis index sklearn""",
    "database": """errors limits json_values runtime models arrays filters+text state query writes
        collections replica shards database requests operations""",
    "server": """options logs tokens access limits latencies admission
        gauges http rest qdrant grpc console app
        backup_schedule workers demo startup probe""",
}
# And these must not import each other, though their order would allow it.
APART = [
    ("database.requests", "database.replica"),
    ("database.operations", "database.replica"),
    ("database.operations", "database.shards"),
    ("database.shards.worker", "database.shards.front"),
    ("server.qdrant", "server.rest"),
    ("server.qdrant", "database.replica"),
    ("server.http", "database.replica"),
]

# A name that is listed here stays, in every later release.
PUBLIC = {
    "index": "Found Index Tuned",
    "index.sklearn": "KNeighborsTransformer",
    "storage": "",
    "database": "",
    "server": "",
    "ingest": "",
    "cli": "",
    "client": """ApiError AsyncClient AuthError Client Collection ConflictError Duplicates
        EmbeddingInfo Evaluation Facet Facets FieldInfo Fields Fit Hit IndexInfo
        InvalidRequestError Model Neighbours
        NotFoundError OrthoplexError Page Pair Point Points SparseVector Stats Tuned
        UnavailableError UnreachableError VectorInfo Written make_token""",
}


def imported(path):
    """The full name of everything that a file imports."""
    package = ".".join(("orthoplex", *path.relative_to(ROOT).parent.parts))
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports_of(folder):
    return {name for path in (ROOT / folder).rglob("*.py") for name in imported(path)}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_go_one_way(folder):
    ours = {name.split(".")[1] for name in imports_of(folder) if name.startswith("orthoplex.")}
    assert ours == {folder, *MAY_IMPORT[folder]}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_go_one_way_inside_a_folder(folder):
    layers, prefix = LAYERS[folder].split(), f"orthoplex.{folder}."
    height = {name: place for place, layer in enumerate(layers) for name in layer.split("+")}
    for path in set((ROOT / folder).rglob("*.py")) - {ROOT / folder / "__init__.py"}:
        own = path.relative_to(ROOT / folder).parts[0].removesuffix(".py")
        used = {name.split(".")[2] for name in imported(path) if name.startswith(prefix)}
        assert [name for name in used if height[name] > height[own]] == [], path


@pytest.mark.parametrize(("user", "used"), APART)
def test_some_folders_stay_apart(user, used):
    names = imports_of(user.replace(".", "/"))
    assert names
    assert [name for name in names if name.startswith(f"orthoplex.{used}.")] == []


def test_no_module_imports_one_that_imports_it():
    paths = [path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")]
    modules = {
        ".".join(("orthoplex", *p.relative_to(ROOT).with_suffix("").parts)): p for p in paths
    }
    graph = {
        module: {m for name in imported(path) for m in (name, name.rpartition(".")[0])}
        & modules.keys()
        for module, path in modules.items()
    }
    assert sum(map(len, graph.values())) > len(graph)
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(("library", "folder"), [("sqlalchemy", "storage"), ("fastapi", "server")])
def test_sql_and_http_each_stay_in_one_folder(library, folder):
    users = {f for f in MAY_IMPORT if library in {name.split(".")[0] for name in imports_of(f)}}
    assert users == {folder}


@pytest.mark.parametrize("folder", PUBLIC)
def test_the_public_names(folder):
    module = importlib.import_module(f"orthoplex.{folder}")
    names = getattr(module, "__all__", [])
    assert sorted(names) == PUBLIC[folder].split()
    assert all(hasattr(module, name) for name in names)


def test_the_package_offers_a_few_names_and_imports_only_what_is_asked_for():
    script = """
import sys, orthoplex
assert "numpy" not in sys.modules and not hasattr(orthoplex, "Found")
from orthoplex import Index
assert not {"httpx", "scipy", "sklearn", "sqlalchemy"} & sys.modules.keys()
from orthoplex import open
assert not {"httpx", "fastapi"} & sys.modules.keys()
from orthoplex import AsyncClient, Client, __version__
assert not {"fastapi", "pandas", "pyarrow"} & sys.modules.keys()
assert (Index, Client) == (orthoplex.index.Index, orthoplex.client.Client)
print(*orthoplex.__all__, __version__)
"""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == f"AsyncClient Client Index __version__ open {version}\n"


def test_the_engine_keeps_its_members_and_arguments():
    def members(kind):
        names = {*dir(kind), *getattr(kind, "__annotations__", ())}
        return " ".join(sorted(name for name in names if not name.startswith("_")))

    def arguments(function):
        return " ".join(inspect.signature(function).parameters).removeprefix("self ")

    assert members(Index) == (
        "add dim dtype ids link load metric rebuild remove save search settings tune tuned untune"
    )
    assert members(Found) == "candidates distances expected_recall ids plans probes rows"
    assert arguments(Index) == (
        "dim metric dtype tables hashes polytope_dim family rotation projection width seed links"
    )
    assert arguments(Index.add) == "vectors threads ids"
    assert arguments(Index.remove) == "rows ids"
    assert (arguments(Index.save), arguments(Index.load)) == ("path", "path mmap")
    assert arguments(Index.rebuild) == "threads settings"
    assert arguments(Index.tune) == "vectors k recall"
    assert arguments(Index.search) == "queries k recall threads exact allowed max_distance"
