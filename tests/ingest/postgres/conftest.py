import subprocess
import sys
import time
from pathlib import Path

import psycopg
import pytest

from orthoplex.client import NotFoundError
from tests.postgres import PASSWORD
from tests.serving import PATIENCE

SCHEMAS = "SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname !~ '^(pg|information)_'"
ITEMS = """
    CREATE TABLE items (id int PRIMARY KEY, label text, embedding vector(2));
    INSERT INTO items SELECT n, 'row ' || n, ARRAY[n, 1] FROM generate_series(1, 3) AS n
"""
OBJECTS = """SELECT relname::text FROM pg_class WHERE relname LIKE 'orthoplex%' AND relkind = 'r'
    UNION ALL SELECT proname::text FROM pg_proc WHERE proname LIKE 'orthoplex%'
    UNION ALL SELECT tgname::text FROM pg_trigger WHERE tgname LIKE 'orthoplex%' ORDER BY 1"""


@pytest.fixture(scope="session")
def url(pgvector):
    """One database for all, since each new one takes half a second to make and to delete."""
    return pgvector.new_database()


@pytest.fixture
def sql(url):
    """Runs statements in the database, which is empty but for pgvector."""
    with psycopg.connect(url, autocommit=True) as connection:
        for (schema,) in connection.execute(SCHEMAS).fetchall():
            connection.execute(f"DROP SCHEMA {schema} CASCADE")
        connection.execute("CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC")
        connection.execute("CREATE EXTENSION vector")
        yield connection.execute
        connection.execute(f"ALTER DATABASE {connection.info.dbname} RESET ALL")


@pytest.fixture
def items(sql):
    sql(ITEMS)


@pytest.fixture
def load(ingest, url):
    """Runs the command once, in this process."""
    return lambda *words: ingest(url, *words)


def eventually(read, expected):
    """Waits until `read()` gives what is expected."""
    deadline = time.monotonic() + PATIENCE / 2
    while (found := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.03)
    assert found == expected


class Following:
    """A real `orthoplex ingest --follow`. `patch` is Python that runs in its process first."""

    def __init__(self, log, *words, patch=""):
        self._log = Path(log)
        program = f"{patch}\nfrom orthoplex.cli.main import main\nraise SystemExit(main())"
        with self._log.open("wb") as file:
            command = [sys.executable, "-c", program, "ingest", *words, "--follow"]
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

    @property
    def output(self):
        return self._log.read_text()

    def says(self, text):
        """Waits until it has printed this."""
        eventually(lambda: text in self.output or self.process.poll() is not None, True)
        assert text in self.output
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def follow(url, server, name, tmp_path):
    """Starts a follower, by default of `items` into the test's collection."""
    started = []

    def start(*words, table="items", collection=name, database=url, server=server, patch=""):
        where = ("--url", server.url) if server else ()
        flags = ("--table", table, "--collection", collection, *where, *words)
        started.append(Following(tmp_path / f"{len(started)}.log", database, *flags, patch=patch))
        return started[-1]

    yield start
    for follower in started:
        follower.kill()
        assert "Traceback" not in follower.output


@pytest.fixture
def points(client, name):
    def read(collection=name):
        try:
            return {p.id: (p.vector.tolist(), p.metadata) for p in client.points(collection)}
        except NotFoundError:
            return None

    return read


@pytest.fixture
def in_step(sql, points, name):
    """Runs a statement, and waits until the collection equals the table."""

    def check(statement="", table="items", key="id", collection=name):
        sql(statement)
        rows = sql(f"SELECT to_jsonb(t), embedding::real[] FROM {table} t").fetchall()
        expected = {}
        for fields, vector in rows:
            id, _ = fields.pop(key), fields.pop("embedding")
            expected |= {str(id): (vector, fields)} if vector else {}
        eventually(lambda: points(collection), expected)

    return check


@pytest.fixture
def objects(sql):
    return lambda: [name for (name,) in sql(OBJECTS)]


@pytest.fixture
def waiting(sql, objects):
    """How many entries the change table has."""
    return lambda: sql(f"SELECT count(*) FROM {objects()[0]}_changes").fetchone()[0]


@pytest.fixture
def role(sql, url, name):
    """Creates a role that may log in. Returns its quoted name and its URL."""

    def create(kind, *grants):
        quoted = f'"{kind}{name}"'
        sql(f"CREATE ROLE {quoted} LOGIN PASSWORD '{PASSWORD}'")
        for grant in grants:
            sql(f"GRANT {grant} TO {quoted}")
        return quoted, url.replace("//postgres:", f"//{kind}{name}:")

    return create


@pytest.fixture
def least(items, role):
    """A role with the least rights that a follower of `items` needs."""
    return role("follower", "SELECT, TRIGGER ON items", "CREATE ON SCHEMA public")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
