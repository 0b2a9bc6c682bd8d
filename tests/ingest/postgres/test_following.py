"""A collection follows its table, whatever is done to either."""

import signal

import psycopg
import pytest

from orthoplex import open as open_database
from tests.ingest.postgres.conftest import eventually
from tests.pgbouncer import pooled
from tests.postgres import PASSWORD, stopped
from tests.serving import PATIENCE

GENEROUS = "GRANT SELECT ON TABLES TO PUBLIC"


@pytest.mark.long
def test_each_kind_of_write_arrives(items, follow, in_step, waiting, objects, load, points):
    follower = follow().says("Following")
    assert len(objects()) == 4
    assert all(name in follower.output for name in objects())
    in_step()
    in_step("INSERT INTO items VALUES (4, 'new', '[4,4]')")
    in_step("UPDATE items SET label = 'changed', embedding = '[7,7]' WHERE id = 1")
    in_step("UPDATE items SET id = id + 10 WHERE id > 2")
    in_step("DELETE FROM items WHERE id = 2")
    in_step("UPDATE items SET embedding = NULL WHERE id = 1")
    follower.says("Skipped the row '1': the vector is null")
    in_step("INSERT INTO items VALUES (1) ON CONFLICT (id) DO UPDATE SET embedding = '[1,1]'")
    assert "copied again" not in follower.output
    in_step("TRUNCATE items; INSERT INTO items VALUES (13, 'after', '[1,2]')")
    in_step("SET session_replication_role = replica; UPDATE items SET label = 'replicated'")
    eventually(waiting, 0)

    assert "Removed the trigger" in load("--table", "items", "--unfollow").out
    assert (objects(), list(points())) == ([], ["13"])
    assert follower.says("has been removed").process.wait(PATIENCE) == 1
    assert "nothing in this database is followed" in load("--table", "items", "--unfollow").err


@pytest.mark.long
def test_an_open_transaction_holds_up_nothing_and_is_not_lost(items, follow, in_step, url, sql):
    with psycopg.connect(url) as early:
        early.execute("INSERT INTO items VALUES (5, 'before the trigger', '[5,5]')")
        follower = follow().says("Waiting for the transactions")
        sql("SET lock_timeout = '10s'; UPDATE items SET label = 'not held up' WHERE id = 1")
    follower.says("Following")
    with psycopg.connect(url) as early:
        early.execute("UPDATE items SET label = 'first to start, last to commit' WHERE id = 2")
        in_step("UPDATE items SET label = 'overtakes' WHERE id = 3")
    in_step()
    follower.process.send_signal(signal.SIGINT)
    assert follower.process.wait(PATIENCE) == 130


@pytest.mark.long
def test_keys_of_many_types_whatever_the_writers_settings(sql, follow, points):
    sql("""CREATE TYPE kind AS ENUM ('a', 'b'); CREATE SCHEMA "My %s Shop";
        CREATE TABLE "My %s Shop"."It'ems" ("Te""xt" text, u uuid, at timestamptz, day date, k kind,
          f float8, b bytea, c char(3), n numeric, v vector(1),
          PRIMARY KEY ("Te""xt", u, at, day, k, f, b, c, n))""")
    follow(table="My %s Shop.It'ems").says("Following")
    uuid, table = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", '''"My %s Shop"."It'ems"'''
    sql("SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'; SET extra_float_digits = -3")
    sql(f"""INSERT INTO {table} VALUES ('é,"{{\\''', '{uuid}', '2026-01-02 03:04+00', '2026-01-02',
        'b', 0.30000000000000004, '\\x00ff', 'x', 1.0, '[1]')""")
    id = rf"""["é,\"{{\\'","{uuid}","2026-01-02T03:04:00Z","2026-01-02","b",0.30000000000000004,"""
    id += r'"\\x00ff","x  ",'
    eventually(lambda: list(points()), [id + "1.0]"])
    assert points()[id + "1.0]"][1]["u"] == uuid
    sql(f"UPDATE {table} SET n = 1.00")  # an equal key, but another id
    eventually(lambda: list(points()), [id + "1.00]"])
    sql("ALTER TYPE kind RENAME VALUE 'b' TO 'c'")
    eventually(lambda: list(points()), [id.replace('"b"', '"c"') + "1.00]"])
    sql(f"DELETE FROM {table}")
    eventually(points, {})


@pytest.mark.long
@pytest.mark.parametrize("key", ["md5(n::text)::uuid", "chr(60 + n % 150) || n || ' \"NULL\"'"])
def test_a_copy_of_many_steps_by_a_unique_key(sql, follow, in_step, key):
    sql(f"""CREATE TABLE items AS SELECT {key} AS k, ARRAY[n, 1]::real[] AS embedding
        FROM generate_series(1, 1500) n; ALTER TABLE items ADD UNIQUE (k), ALTER k SET NOT NULL""")
    follow().says("Following")
    in_step(key="k")
    in_step("DELETE FROM items WHERE embedding[1]::int % 2 = 0", key="k")


@pytest.mark.long
def test_an_altered_table_is_copied_again(items, follow, in_step, sql, points):
    follower = follow().says("Following")
    in_step("ALTER TABLE items ADD year int DEFAULT 1990")
    in_step("ALTER TABLE items DROP label")
    in_step("ALTER TABLE items ALTER year TYPE int USING year + 1")
    in_step("UPDATE items SET year = 1; ALTER TABLE items ALTER id TYPE bigint")
    in_step("INSERT INTO items VALUES (2 ^ 40, '[1,1]', 2)")
    in_step("ALTER TABLE items RENAME id TO no; UPDATE items SET year = 3", key="no")
    in_step("UPDATE items SET year = 4", key="no")
    sql("ALTER TABLE items DISABLE TRIGGER ALL; DELETE FROM items WHERE no = 1")
    follower.says("Waiting until the trigger")
    in_step("ALTER TABLE items ENABLE TRIGGER ALL", key="no")
    in_step("""CREATE TABLE new (id text PRIMARY KEY, embedding vector(2));
        INSERT INTO new VALUES ('x', '[9,9]'); DROP TABLE items; ALTER TABLE new RENAME TO items""")
    sql("ALTER TABLE items ADD newer vector(5); UPDATE items SET embedding = '[8,8]'")
    eventually(points, {"x": ([8, 8], {})})
    sql("ALTER TABLE items DROP embedding")
    assert follower.says("no column 'embedding'").process.wait(PATIENCE) == 1


@pytest.mark.long
def test_writes_go_on_whatever_becomes_of_the_change_table(items, follow, sql, objects, load):
    follow().says("Following").kill()
    sql(f"DROP TABLE {objects()[0]}_changes")
    assert sql("UPDATE items SET id = id + 5").rowcount == 3
    assert "--unfollow" in load("--table", "items", "--follow").err
    sql("DROP TABLE items")
    assert (load("--table", "items", "--unfollow").status, objects()) == (0, [])


@pytest.mark.long
def test_partitions(sql, follow, in_step):
    sql("""CREATE TABLE items (id int PRIMARY KEY, embedding vector(1)) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (10);
        CREATE TABLE high (embedding vector(1), id int PRIMARY KEY);
        INSERT INTO items VALUES (1, '[1]'), (2, '[2]'); INSERT INTO high VALUES ('[3]', 20)""")
    follower = follow().says("Following")
    in_step("CREATE TABLE mid PARTITION OF items FOR VALUES FROM (10) TO (20)")
    in_step("INSERT INTO mid VALUES (11, '[4]')")
    in_step("ALTER TABLE items ATTACH PARTITION high FOR VALUES FROM (20) TO (30)")
    in_step("UPDATE items SET id = 21 WHERE id = 1")
    in_step("ALTER TABLE items DETACH PARTITION mid")
    in_step("DROP TABLE low")
    assert "copied again" not in follower.output
    in_step("TRUNCATE high")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("CREATE VIEW t AS TABLE items", "'t' is a view"),
        ("CREATE TABLE t AS TABLE items", "needs a primary key"),
        ("ALTER TABLE items RENAME TO t; ALTER TABLE t SET UNLOGGED", "is unlogged"),
        ("ALTER TABLE items RENAME TO t; CREATE TABLE child () INHERITS (t)", "'child' inherits"),
    ],
)
def test_what_a_trigger_cannot_follow_is_refused(items, sql, load, objects, statement, message):
    sql(statement)
    assert message in load("--table", "t", "--follow").err
    assert objects() == []


def test_the_least_rights_will_do(items, sql, url, follow, in_step, name, ingest, objects):
    for role in ("reader", "writer"):
        sql(f"""CREATE ROLE "{role}{name}" LOGIN PASSWORD '{PASSWORD}'""")
    reader, writer = (url.replace("//postgres:", f"//{r}{name}:") for r in ("reader", "writer"))
    sql(f'GRANT SELECT ON items TO "reader{name}"; GRANT INSERT ON items TO "writer{name}"')
    sql(f'GRANT CREATE ON SCHEMA public TO "reader{name}"')
    assert "permission denied for table items" in ingest(reader, "--table=items", "--follow").err
    assert objects() == []
    sql(f'GRANT TRIGGER ON items TO "reader{name}"')
    sql(f'ALTER DEFAULT PRIVILEGES FOR ROLE "reader{name}" IN SCHEMA public {GENEROUS}')
    follow(database=reader).says("Following")
    with psycopg.connect(writer, autocommit=True) as connection:
        connection.execute("INSERT INTO items VALUES (9, 'by the writer', '[9,9]')")
        for statement in ("TABLE {}_state", "TABLE {}_changes", "DELETE FROM {}_changes"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute(statement.format(objects()[0]))
    in_step()
    assert (ingest(reader, "--table=items", "--unfollow").status, objects()) == (0, [])


@pytest.mark.long
def test_two_followers_of_one_table_are_apart(items, follow, in_step, name, load, sql):
    first = follow().says("Following")
    follow(collection=f"{name}-b").says("Following").says(f"--collection {name} ")
    first.kill()
    in_step("UPDATE items SET label = 'seen by both'", collection=f"{name}-b")
    follow()
    in_step()
    sql("CREATE TABLE other (LIKE items INCLUDING ALL)")
    for flag in ("--follow", "--unfollow"):
        assert "follows public.items, not public.other" in load("--table", "other", flag).err
    assert load("--table", "items", "--unfollow").status == 0
    in_step("DELETE FROM items WHERE id = 1", collection=f"{name}-b")


@pytest.mark.long
def test_a_follower_that_was_taken_over_undoes_its_late_write(items, follow, in_step, sql):
    pause = """
import os, signal
from orthoplex.ingest.postgres.destination import Destination
def write(self, roles, rows, write=Destination.write):
    if any(b"stale" in row.metadata for row in rows):
        print("pausing", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
    return write(self, roles, rows)
Destination.write = write"""
    old = follow(patch=pause).says("Following")
    sql("UPDATE items SET label = 'stale' WHERE id = 1")
    old.says("pausing")
    new = follow()
    in_step("UPDATE items SET label = 'fresh' WHERE id = 1")
    with stopped(new.says("Following").process.pid):
        old.process.send_signal(signal.SIGCONT)
        assert old.says("has taken over").process.wait(PATIENCE) == 1
    in_step()


@pytest.mark.long
def test_the_change_table_stops_growing(items, follow, in_step, sql, waiting):
    small = "from orthoplex.ingest.postgres import change_table as c\n"
    follow(patch=small + "c.MOST_ENTRIES, c.TRIM_EVERY = 100, 10").says("Following").kill()
    sql("DELETE FROM items WHERE id = 1; UPDATE items SET label = 'trimmed away' WHERE id = 2")
    for level in ("read committed", "serializable"):
        sql(f"SET default_transaction_isolation = '{level}'")
        for _ in range(300):
            sql("UPDATE items SET id = -id WHERE abs(id) = 3")
        assert 100 <= waiting() <= 120
    follow()
    in_step()
    eventually(waiting, 0)


def test_other_points_are_deleted_only_with_leave(
    items, follow, load, client, name, in_step, objects
):
    client.create_collection(name, 2)
    client.insert(name, ["1", "mine"], [[5, 5], [5, 5]])
    assert "such as 'mine'" in load("--table", "items", "--follow").err
    assert (objects(), client.get(name, [1]).vectors.tolist()) == ([], [[5, 5]])
    follow("--prune")
    in_step()


@pytest.mark.parametrize("elsewhere", [False, True])
def test_points_that_another_writer_adds_later_are_kept(
    items, follow, client, name, in_step, sql, points, elsewhere, monkeypatch
):
    follower = follow().says("Following")
    in_step("INSERT INTO items VALUES (7, 'soon gone', '[7,7]')")
    in_step("DELETE FROM items WHERE id = 7")
    client.insert(name, ["7", "mine"], [[1, 2], [2, 1]])
    if elsewhere:
        follower.kill()
        monkeypatch.setenv("XDG_CACHE_HOME", "/dev/null")
        follower = follow().says("Following")
    sql("TRUNCATE items; INSERT INTO items VALUES (4, 'new', '[4,4]')")
    eventually(lambda: list(points()), ["4", "7", "mine"])
    follower.says("such as '7': 2").kill()
    follow("--prune")
    in_step()


def test_its_own_points_go_after_a_truncation_that_it_slept_through(
    items, follow, client, name, sql, points
):
    follow().says("Following").kill()
    client.insert(name, ["mine"], [[1, 2]])
    sql("TRUNCATE items")
    follow()
    eventually(lambda: list(points()), ["mine"])


@pytest.mark.long
def test_tables_share_a_collection_by_their_prefixes(items, follow, sql, points):
    sql("CREATE TABLE more (LIKE items INCLUDING ALL); INSERT INTO more TABLE items")
    follow("--id-prefix", "a:").says("Following")
    follow("--id-prefix", "b:", table="more").says("Following")
    sql("TRUNCATE items; DELETE FROM more WHERE id = 1")
    eventually(lambda: list(points()), ["b:2", "b:3"])


def test_a_collection_that_is_dropped_or_replaced(
    items, follow, client, name, in_step, load, sql, objects
):
    follower = follow().says("Following")
    client.drop_collection(name)
    in_step("UPDATE items SET label = 'wakes it' WHERE id = 1")
    recorded = f"SELECT state->'copied_to', (state->'version')::int > 0 FROM {objects()[0]}_state"
    eventually(lambda: sql(recorded).fetchall(), [(None, True)])
    follower.kill()
    client.drop_collection(name)
    client.create_collection(name, 2)
    for number in range(5):  # so that its version gives nothing away
        client.insert(name, ["mine"], [[1, number]])
    assert "such as 'mine'" in load("--table", "items", "--follow").err
    client.delete(name, ["mine"])
    follow().says("was dropped, replaced or restored")
    in_step()


def test_a_kill_before_a_copy_recorded_anything(items, follow, client, name, in_step, sql, objects):
    follow().says("Following").kill()
    unrecorded = '{"copied_to": [], "version": 0}'
    sql(f"UPDATE {objects()[0]}_state SET state = state || '{unrecorded}'")
    client.insert(name, ["mine"], [[1, 2]])
    sql("DELETE FROM items WHERE id = 1")  # whose point is no stranger
    follow().says("such as 'mine': 1")
    client.delete(name, ["mine"])
    in_step()


def test_a_database_that_lost_its_last_writes_is_copied_again(items, follow, in_step, sql, objects):
    follower = follow().says("Following")
    state = f"{objects()[0]}_state"
    sql(f"CREATE TABLE earlier AS TABLE {state}")
    in_step("INSERT INTO items VALUES (4, 'lost in a failover', '[4,4]')")
    eventually(lambda: sql(f"TABLE {state} INTERSECT TABLE earlier").fetchall(), [])
    in_step(f"""DELETE FROM items WHERE id = 4; DELETE FROM {objects()[0]}_changes;
        UPDATE {state} SET state = (SELECT state FROM earlier)""")
    follower.says("lost its last writes")


def test_an_empty_table_of_unknown_dimensions(sql, follow, in_step):
    sql("CREATE TABLE items (id int PRIMARY KEY, embedding real[])")
    follow().says("Following")
    sql("INSERT INTO items VALUES (1, NULL)")
    in_step("INSERT INTO items VALUES (2, '{1,2,3}')")


def test_through_a_pooler(items, url, follow, in_step):
    with pooled(url) as through:
        follow(database=through).says("Following")
        in_step("UPDATE items SET id = id + 1 WHERE id = 3")


def test_a_backend_lost_behind_a_pooler_in_mid_copy_is_an_outage(items, url, follow, in_step):
    # Postgres and the pooler then each send an error, where the driver expects one answer.
    patch = """
from psycopg.sql import SQL
from orthoplex.ingest.postgres.connection import Database
copy, fatal = Database.copy, [SQL("SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(9)")]
Database.copy = lambda self, select, types: copy(self, fatal.pop() if fatal else select, types)
"""
    with pooled(url) as through:
        follow(database=through, patch=patch).says("trying again").says("Following")
        in_step()


def test_a_table_is_loaded_and_followed_with_no_server(items, sql, load, follow, objects, name):
    sql("ALTER TABLE items ADD words sparsevec(9) DEFAULT '{2:0.5}/9'")
    here = ("--data-dir", "db")
    assert load("--table", "items", *here, "--json").json["count"] == 3
    follower = follow(*here, server=None).says("Following")
    with open_database("db") as db:
        sql("DELETE FROM items WHERE id < 3; INSERT INTO items VALUES (4, 'new', '[4,4]')")
        eventually(lambda: [point.id for point in db.points(name)], ["3", "4"])
        [point] = db.get(name, [4])
    words = point.vectors["words"]
    assert (point.vector.tolist(), *words.indices, *words.values) == ([4, 4], 1, 0.5)
    follower.process.send_signal(signal.SIGINT)
    assert follower.process.wait(PATIENCE) == 130
    assert "nothing in this database is followed" in load("--table", "items", "--unfollow").err
    assert (load("--table", "items", "--unfollow", *here).status, objects()) == (0, [])
