"""Nothing that a follower creates fails the application's statements or its backups."""

import subprocess

import psycopg
import pytest

from tests.ingest.postgres.conftest import eventually
from tests.postgres import stopped
from tests.serving import PATIENCE

WRITES = """INSERT INTO items VALUES (7, 'new', '[7,7]'); DELETE FROM items WHERE id = 1;
    UPDATE items SET id = 12 WHERE id = 2"""
HARMS = {
    "usage": (
        "REVOKE USAGE ON SCHEMA public FROM PUBLIC",
        "GRANT USAGE ON SCHEMA public TO PUBLIC",
    ),
    "rights": (
        "REVOKE ALL ON ALL TABLES IN SCHEMA public FROM {role};"
        "REVOKE ALL ON ALL SEQUENCES IN SCHEMA public FROM {role}",
        "GRANT SELECT, TRIGGER ON items TO {role}",
    ),
    "name": ("ALTER TABLE {changes} RENAME TO x", "ALTER TABLE x RENAME TO {changes}"),
    "column": ("ALTER TABLE {changes} RENAME key TO x", "ALTER TABLE {changes} RENAME x TO key"),
    "check": (
        "ALTER TABLE {changes} ADD CONSTRAINT x CHECK (false) NOT VALID",
        "ALTER TABLE {changes} DROP CONSTRAINT x",
    ),
    "policy": (
        "ALTER TABLE {changes} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
        "ALTER TABLE {changes} NO FORCE ROW LEVEL SECURITY",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("harm", HARMS)
def test_a_write_that_cannot_be_noted_goes_through_and_is_not_lost(
    least, follow, in_step, sql, objects, harm
):
    role, url = least
    follow(database=url).says("Following").kill()
    do, undo = (text.format(role=role, changes=f"{objects()[0]}_changes") for text in HARMS[harm])
    sql("UPDATE items SET label = 'plans are kept'")
    sql(f"{do}; {WRITES}; {undo}")
    follow(database=url).says("copied again")
    in_step()
    in_step("DELETE FROM items WHERE id = 3")


@pytest.mark.long
def test_a_lock_on_the_change_table_holds_up_no_write(items, follow, in_step, sql, url, objects):
    follower = follow().says("Following")
    with psycopg.connect(url) as writer:
        with psycopg.connect(url) as other:
            other.execute(f"LOCK {objects()[0]}_changes")
            writer.execute(f"SET lock_timeout = '5s'; {WRITES}")
        in_step("UPDATE items SET label = 'before that commits' WHERE id = 3")
        assert "copied again" not in follower.output
    in_step()


@pytest.mark.long
def test_a_frozen_follower_lets_go_of_the_table(items, follow, in_step, sql):
    freeze = """
import os, signal
from orthoplex.ingest.postgres import connection, follower
connection.STALL_MS = 500
def read(*arguments, read=follower.read_rows):
    rows = [*read(*arguments)]
    if any(b"freeze" in row.metadata for row in rows):
        print("frozen", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
    return rows
follower.read_rows = read"""
    follower = follow(patch=freeze).says("Following")
    sql("UPDATE items SET label = 'freeze' WHERE id = 1")
    with stopped(follower.says("frozen").process.pid):
        sql("SET lock_timeout = '10s'; ALTER TABLE items DROP label")
    in_step()


@pytest.mark.long
def test_a_new_owner_adds_a_partition_and_the_old_one_is_dropped(sql, role, follow, in_step):
    sql("CREATE TABLE items (id int PRIMARY KEY, embedding vector(1)) PARTITION BY RANGE (id)")
    (old, _), (new, url) = role("old"), role("new", "CREATE ON SCHEMA public")
    sql(f"ALTER TABLE items OWNER TO {old}")
    follow().says("Following").kill()
    sql(f"ALTER TABLE items OWNER TO {new}")
    with psycopg.connect(url) as owner:
        owner.execute("CREATE TABLE part PARTITION OF items DEFAULT")
        owner.execute("INSERT INTO items VALUES (1, '[1]')")
    sql(f"DROP ROLE {old}")
    follow()
    in_step()


def test_the_function_notes_nothing_for_another_table(items, follow, sql, objects, waiting):
    follow().says("Following").kill()
    sql(f"""CREATE TABLE other (id text);
        CREATE TRIGGER t AFTER INSERT ON other FOR EACH ROW EXECUTE FUNCTION {objects()[0]}();
        INSERT INTO other VALUES ('no integer')""")
    assert waiting() == 0


@pytest.mark.long
def test_a_key_that_is_altered_under_an_open_session(items, follow, in_step, sql, url):
    follower = follow().says("Following")
    with stopped(follower.process.pid), psycopg.connect(url) as early:
        early.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        sql("ALTER TABLE items RENAME id TO no")
        early.execute("UPDATE items SET label = 'sees an old catalog'")
    in_step("ALTER TABLE items ALTER no TYPE bigint; UPDATE items SET no = no + 10", key="no")
    in_step("ALTER TABLE items ALTER no TYPE int; UPDATE items SET no = no + 10", key="no")


def test_a_transaction_of_many_writes_takes_one_transaction_id(items, follow, sql):
    follow().says("Following").kill()
    sql("INSERT INTO items SELECT generate_series(4, 2500)")
    assert sql(
        "SELECT txid_current() - min(xmin::text::int8) < 50 FROM items WHERE id > 3"
    ).fetchone()[0]


@pytest.mark.long
@pytest.mark.parametrize("way", ["pg_read_all_data", "defaults", "owner"])
def test_whoever_could_dump_the_database_still_can(least, role, follow, sql, url, pgvector, way):
    (follower, through), (dumper, dumpers) = least, role("dumper", "SELECT ON items")
    database = url.rpartition("/")[2]
    defaults = f"ALTER DEFAULT PRIVILEGES FOR ROLE {follower} IN SCHEMA public GRANT SELECT ON"
    sql(
        {
            "pg_read_all_data": f"GRANT pg_read_all_data TO {dumper}",
            "defaults": f"{defaults} TABLES TO {dumper}; {defaults} SEQUENCES TO {dumper}",
            "owner": f"ALTER DATABASE {database} OWNER TO {dumper}",
        }[way]
    )
    follow(database=through).says("Following")
    done = subprocess.run([pgvector.program("pg_dump"), dumpers], capture_output=True, text=True)
    sql(f"ALTER DATABASE {database} OWNER TO postgres")
    assert (done.returncode, done.stderr, "row 3" in done.stdout) == (0, "", True)


def test_a_later_grant_shows_no_keys_that_a_policy_hides(items, role, follow, sql, objects):
    reader, _ = role("reader")
    sql("ALTER TABLE items ENABLE ROW LEVEL SECURITY")
    follow().says("Following")
    sql(f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {reader}")
    may = "SELECT has_table_privilege(%s::regrole, %s, 'SELECT, INSERT, DELETE, TRIGGER')"
    eventually(lambda: sql(may, (reader, f"{objects()[0]}_changes")).fetchone(), (False,))


@pytest.mark.long
def test_a_renamed_function_is_replaced_and_removed(items, follow, in_step, sql, objects, load):
    follower = follow().says("Following")
    name, every = objects()[0], objects()
    in_step(f"ALTER FUNCTION {name} RENAME TO orthoplex_renamed; {WRITES}")
    eventually(objects, every)
    follower.kill()
    sql(f"ALTER FUNCTION {name} RENAME TO orthoplex_renamed")
    assert (load("--table", "items", "--unfollow").status, objects()) == (0, [])


@pytest.mark.long
def test_a_database_that_is_read_only_for_a_while(items, follow, in_step, sql, url):
    follower, database = follow().says("Following"), url.rpartition("/")[2]
    sql(f"ALTER DATABASE {database} SET default_transaction_read_only = on")
    sql(f"""SELECT pg_terminate_backend(pid, {PATIENCE * 1000:.0f}) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'orthoplex ingest'; {WRITES}""")
    follower.says("read-only transaction; trying again")
    in_step(f"ALTER DATABASE {database} RESET ALL")
