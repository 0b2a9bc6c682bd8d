"""Under concurrent writers and kills of every process, the collection ends equal to the table."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import psycopg
import pytest

from orthoplex.client import Client, NotFoundError
from tests.ingest.postgres.conftest import eventually
from tests.postgres import Postgres
from tests.serving import Server

KILLS = 20
ROWS = 6000
WRITERS = 3
# Small steps, so that several kills fall within the first copy.
SMALL_STEPS = """
from orthoplex.client import wire
from orthoplex.ingest.postgres import follower
wire.BATCH_BYTES, follower.POLL_SECONDS, follower.RETRY_SECONDS = 20_000, 0.01, 0.1"""
WRITES = [
    "INSERT INTO items VALUES (%(id)s, %(n)s, %(v)s) ON CONFLICT DO NOTHING",
    "UPDATE items SET n = %(n)s, embedding = %(v)s WHERE id = %(id)s",
    "UPDATE items SET n = n + 1 WHERE id BETWEEN %(id)s AND %(id)s + 5",
    "UPDATE items SET embedding = NULL WHERE id = %(id)s",
    "UPDATE items SET id = %(n)s WHERE id = %(id)s",
    "DELETE FROM items WHERE id = %(id)s",
]


def write(url, seed, done):
    """Transactions that overlap, some rolled back and some not waited for. Returns the commits."""
    chance, commits = random.Random(seed), 0
    while not done.wait(0.05):
        with (
            suppress(psycopg.OperationalError, psycopg.Rollback),
            psycopg.connect(url) as connection,
        ):
            while not done.is_set():
                with suppress(psycopg.errors.UniqueViolation), connection.transaction():
                    connection.execute(f"SET LOCAL synchronous_commit = {seed % 2}")
                    for statement in chance.choices(WRITES, k=3):
                        id, n = chance.randrange(2 * ROWS), chance.randrange(2 * ROWS)
                        connection.execute(statement, {"id": id, "n": n, "v": f"[{n},{seed},1]"})
                    time.sleep(chance.choice([0.005, 0.01, 0.2]))
                    if chance.random() < 0.1:
                        raise psycopg.Rollback
                    commits += 1
    return commits


def ask(url, statement):
    with psycopg.connect(url) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.mark.long
@pytest.mark.usefixtures("pgvector")
def test_the_collection_ends_equal_to_the_table(follow, tmp_path, name):
    chance, done = random.Random(0), Event()
    with (
        Postgres(pgvector=True) as postgres,
        Server(tmp_path / "server") as server,
        Client(server.url) as client,
        ThreadPoolExecutor(WRITERS) as pool,
    ):

        def version():
            with suppress(NotFoundError):
                return client.get_collection(name).version
            return 0

        def wait_for_a_write():
            before = version() + 1  # a follower that was killed may have had one on its way
            eventually(lambda: version() > before, True)
            time.sleep(chance.uniform(0, 0.05))

        url = postgres.new_database()
        ask(
            url,
            f"""CREATE EXTENSION vector;
            CREATE TABLE items (id int PRIMARY KEY, n int, embedding vector(3));
            INSERT INTO items SELECT 2 * n, 0, '[1,1,1]' FROM generate_series(1, {ROWS}) AS n""",
        )
        writers = [pool.submit(write, url, seed, done) for seed in range(WRITERS)]
        outputs = []
        try:
            for kill in range(KILLS):
                follower = follow(database=url, server=server, patch=SMALL_STEPS)
                wait_for_a_write()
                if kill % 7 == 2:
                    postgres.stop()
                    postgres.start()
                    wait_for_a_write()
                if kill % 7 == 4:
                    server.kill()
                    server.start()
                    wait_for_a_write()
                assert follower.process.poll() is None, follower.output
                follower.kill()
                outputs.append(follower.output)
        finally:
            done.set()
        assert min(writer.result() for writer in writers) > 50

        last = follow(database=url, server=server).says("Following")
        rows = ask(url, "SELECT id, n, embedding::real[] FROM items WHERE embedding IS NOT NULL")
        found = {p.id: (p.metadata, p.vector.tolist()) for p in client.points(name)}
        assert found == {str(id): ({"n": n}, vector) for id, n, vector in rows}
        # The kills fell within the first copy, and no second copy made up for a lost change.
        assert sum("Copying" in output for output in outputs) > 1
        assert "copied again" not in "".join([*outputs, last.output])
