import subprocess
import sys
import time
from pathlib import Path

import psycopg
import pytest

from tests.serving import PATIENCE

SCHEMAS = "SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname !~ '^(pg|information)_'"
ITEMS = """
    CREATE TABLE items (id int PRIMARY KEY, label text, embedding vector(2));
    INSERT INTO items SELECT n, 'row ' || n, ARRAY[n, 1] FROM generate_series(1, 3) AS n
"""


@pytest.fixture(scope="session")
def url(pgvector):
    """One database for all, since each new one takes half a second to make and to delete."""
    return pgvector.new_database()


@pytest.fixture
def sql(url):
    """Runs statements in the database, which is empty but for pgvector."""
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} RESET ALL; RESET ALL")
        for (schema,) in connection.execute(SCHEMAS).fetchall():
            connection.execute(f"DROP SCHEMA {schema} CASCADE")
        connection.execute("CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC")
        connection.execute("CREATE EXTENSION vector")
        yield connection.execute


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
        program = f"{patch}\nfrom orthoplex.client.cli import main\nraise SystemExit(main())"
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
        flags = ("--table", table, "--collection", collection, "--url", server.url, *words)
        started.append(Following(tmp_path / f"{len(started)}.log", database, *flags, patch=patch))
        return started[-1]

    yield start
    for follower in started:
        follower.kill()
        assert "Traceback" not in follower.output
