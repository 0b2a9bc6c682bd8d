import pytest

import orthoplex
from orthoplex.cli.main import main
from tests.client.conftest import Outcome
from tests.database.models.conftest import (  # noqa: F401
    endpoint,
    flags_for,
    model_server,
    models_at,
    running_endpoint,
    served,
)
from tests.serving import KEY


@pytest.fixture
def db(request, endpoint, tmp_path):  # noqa: F811
    """With no server, unless the test's parameter asks for one."""
    if getattr(request, "param", None) == "served":
        yield request.getfixturevalue("served")
        return
    with orthoplex.open(tmp_path / "db", models=models_at(endpoint)) as opened:
        yield opened


@pytest.fixture
def run(db, name, endpoint, tmp_path, capsys, monkeypatch):  # noqa: F811
    """Runs a command on the collection `name` of `db`."""
    monkeypatch.setenv("ORTHOPLEX_API_KEY", KEY)
    is_served = isinstance(db, orthoplex.Client)
    target = (
        ["--url", db.url] if is_served else ["--data-dir", tmp_path / "db", *flags_for(endpoint)]
    )

    def run(*words):
        status = main([*map(str, (*words, "--collection", name, *target))])
        return Outcome(status, *capsys.readouterr())

    return run
