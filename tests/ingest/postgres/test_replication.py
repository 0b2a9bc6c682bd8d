"""Following beside logical replication, and through a crash or a restore of the whole server."""

import psycopg
import pytest

from tests.ingest.postgres.conftest import ITEMS, eventually
from tests.postgres import PASSWORD, Postgres

pytestmark = pytest.mark.long

ROWS = "SELECT id, label FROM items ORDER BY id"


@pytest.fixture(scope="module")
def running(pgvector):
    with Postgres(pgvector=True) as postgres:
        yield postgres


@pytest.fixture
def postgres(running, request):
    """With the `wal_level` that the test asks for, or `logical`."""
    if running.wal_level != (level := getattr(request, "param", "logical")):
        restart(running, level)
    return running


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def sql(url):
    """Connects for each statement, since the server restarts."""

    def run(statement, url=url):
        with psycopg.connect(url, autocommit=True) as connection:
            return connection.execute(statement)

    run("CREATE EXTENSION vector")
    return run


@pytest.fixture
def subscribe(postgres, sql, url, name):
    """Publishes, and returns the URL of a database that has only `items`, and subscribes."""
    copy, slot = postgres.new_database(), url.rpartition("/")[2]

    def start(what):
        sql(f"CREATE PUBLICATION theirs FOR {what}")
        sql(f"CREATE EXTENSION vector; {ITEMS}; TRUNCATE items", copy)
        sql(f"SELECT pg_create_logical_replication_slot('{slot}', 'pgoutput')")
        source = f"CONNECTION '{url}' PUBLICATION theirs WITH (create_slot = false)"
        sql(f"CREATE SUBSCRIPTION {slot} {source}", copy)
        eventually(lambda: sql(ROWS, copy).fetchall(), sql(ROWS).fetchall())
        return copy

    yield start
    sql(f"DROP SUBSCRIPTION IF EXISTS {slot}", copy)


def restart(postgres, wal_level):
    postgres.stop()
    postgres.wal_level = wal_level
    postgres.start()


def assert_replicated(sql, in_step, copy):
    for label in ("first", "after the follower's own writes"):
        in_step(f"UPDATE items SET label = $${label}$$")
        eventually(lambda: sql(ROWS, copy).fetchall(), sql(ROWS).fetchall())


@pytest.mark.parametrize("what", ["ALL TABLES", "TABLES IN SCHEMA public"])
def test_a_subscriber_goes_on(items, subscribe, follow, in_step, sql, what):
    copy = subscribe(what)
    follow().says("Following")
    assert_replicated(sql, in_step, copy)


def test_a_publication_may_come_while_it_is_stopped(items, subscribe, follow, in_step, sql):
    follow().says("Following").kill()
    copy = subscribe("ALL TABLES")
    follow()
    assert_replicated(sql, in_step, copy)


@pytest.mark.parametrize("postgres", ["replica"], indirect=True)
def test_or_once_the_server_allows_one(postgres, items, subscribe, follow, in_step, sql):
    follow().says("Following")
    restart(postgres, "logical")
    in_step("DELETE FROM items WHERE id = 1")
    assert_replicated(sql, in_step, subscribe("ALL TABLES"))


def test_a_subscribers_table_needs_its_owners_leave(items, subscribe, follow, sql, points, name):
    copy, role = subscribe("ALL TABLES"), f'"{name}"'
    sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
    sql(f"GRANT SELECT, TRIGGER ON items TO {role}; GRANT CREATE ON SCHEMA public TO {role}", copy)
    follower = follow(database=copy.replace("//postgres:", f"//{name}:")).says("Waiting until")
    sql(follower.output.split("runs: ")[1].splitlines()[0], copy)
    follower.says("Following")
    sql("DELETE FROM items WHERE id = 1")
    eventually(lambda: list(points()), ["2", "3"])


def test_a_crash_loses_no_change(postgres, items, follow, in_step, sql, points, client, name):
    follower = follow().says("Following")
    restart(postgres, "logical")
    in_step("DELETE FROM items WHERE id = 1")
    follower.kill()
    sql("DELETE FROM items WHERE id = 2; ALTER TABLE items ADD newer vector(5)")
    restart(postgres, "logical")
    follower = follow().says("copied again")
    eventually(lambda: list(points()), ["3"])
    follower.kill()

    client.drop_collection(name)
    client.create_collection(name, 2)
    client.insert(name, ["mine"], [[1, 2]])
    restart(postgres, "logical")
    follow().says("such as 'mine'")


@pytest.mark.parametrize("postgres", ["replica"], indirect=True)
def test_a_restore_to_an_earlier_time_while_it_is_stopped(postgres, items, follow, in_step):
    follower = follow().says("Following")
    postgres.back_up()
    in_step("INSERT INTO items VALUES (4, 'later', '[4,4]'); UPDATE items SET label = 'later'")
    follower.kill()
    postgres.restore()
    follower = follow().says("copied again").says("Following")
    in_step()
    follower.kill()
    restart(postgres, "replica")
    assert "copied again" not in follow().says("Following").output
