"""Changes that fire no trigger still reach the collection, or the follower says why it stops."""

import subprocess

import pytest

from tests.ingest.postgres.conftest import eventually
from tests.serving import PATIENCE

pytestmark = pytest.mark.long

AS_REPLICA = "SET session_replication_role = replica; {}; RESET session_replication_role"
HIDE = "ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON items USING (id < 3)"


def test_a_trigger_that_is_enabled_again_fires_always(items, follow, in_step, sql):
    follower = follow().says("Following")
    sql("ALTER TABLE items DISABLE TRIGGER USER; ALTER TABLE items ENABLE TRIGGER USER")
    follower.says("copied again")
    in_step(AS_REPLICA.format("DELETE FROM items WHERE id = 1"))
    in_step(AS_REPLICA.format("DELETE FROM items WHERE id = 2"))


def test_so_does_that_of_one_partition(sql, follow, in_step):
    sql("""CREATE TABLE items (id int PRIMARY KEY, embedding vector(1)) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF items DEFAULT""")
    follower = follow().says("Following")
    sql("ALTER TABLE part ENABLE TRIGGER USER")
    follower.says("copied again")
    for id in (1, 2):
        in_step(AS_REPLICA.format(f"INSERT INTO items VALUES ({id}, '[1]')"))


def test_a_role_that_cannot_see_to_that_says_what_the_owner_can(least, follow, in_step, sql):
    follower = follow(database=least[1]).says("Following")
    sql(follower.output.split("runs: ")[1].splitlines()[0])
    follower.says("copied again")
    in_step(AS_REPLICA.format("DELETE FROM items WHERE id = 1"))


def test_generated_columns_and_the_types_within_types(items, follow, in_step, sql):
    sql("""CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN feeling AS mood;
        CREATE TYPE pair AS (n int, f feeling[]); CREATE DOMAIN pairs AS pair[];
        CREATE TYPE moods AS RANGE (subtype = mood);
        ALTER TABLE items ADD p pairs DEFAULT '{"(1,{sad})"}', ADD r moods DEFAULT '[sad,glad]',
          ADD kept int GENERATED ALWAYS AS (id + 1) STORED,
          ADD virtual int GENERATED ALWAYS AS (id + 1) VIRTUAL""")
    follow().says("Following")
    in_step("ALTER TABLE items ALTER virtual SET EXPRESSION AS (id + 2)")
    in_step("ALTER TABLE items ALTER kept SET EXPRESSION AS (id + 3)")
    in_step("ALTER TYPE pair RENAME ATTRIBUTE n TO number")
    in_step("ALTER TYPE pair ADD ATTRIBUTE more text")
    in_step("ALTER TYPE pair DROP ATTRIBUTE number")
    in_step("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'")
    as_json = "CREATE OR REPLACE FUNCTION f(mood) RETURNS json RETURN '{}'::json"
    in_step(f"{as_json.format(1)}; CREATE CAST (mood AS json) WITH FUNCTION f")
    in_step(as_json.format(2))


def test_row_level_security_that_is_turned_on_stops_it(least, follow, sql, points, in_step):
    follower = follow(database=least[1]).says("Following")
    sql(f"{HIDE}; UPDATE items SET label = 'hidden or not'")
    assert follower.says("Row-level security").process.wait(PATIENCE) == 1
    assert follow(database=least[1]).says("Row-level security").process.wait(PATIENCE) == 1
    assert list(points()) == ["1", "2", "3"]
    follower = follow("--prune", database=least[1])
    eventually(lambda: list(points()), ["1", "2"])
    in_step("ALTER TABLE items DISABLE ROW LEVEL SECURITY")


@pytest.mark.parametrize(
    "change",
    [
        "ALTER POLICY p ON items USING (id < 2)",
        "CREATE OR REPLACE FUNCTION shown(n int) RETURNS boolean IMMUTABLE RETURN n < 2",
        "GRANT {group} TO {follower}",
    ],
)
def test_so_does_a_policy_that_changes(least, role, follow, sql, points, change):
    group, _ = role("group")
    sql(f"""{HIDE}; CREATE FUNCTION shown(n int) RETURNS boolean IMMUTABLE RETURN n < 3;
        ALTER POLICY p ON items USING (shown(id));
        CREATE POLICY q ON items AS RESTRICTIVE TO {group} USING (false)""")
    follower = follow(database=least[1]).says("Following")
    sql(change.format(group=group, follower=least[0]))
    assert follower.says("shows this role other rows").process.wait(PATIENCE) == 1
    assert list(points()) == ["1", "2"]


@pytest.mark.parametrize(
    ("condition", "fault"),
    [
        ("id IN (TABLE allowed)", "reads the table allowed"),
        ("is_allowed(id)", "calls the mutable function is_allowed"),
        ("label::date < now()", "depends on the time"),
    ],
)
def test_a_policy_on_more_than_the_row_is_refused(least, sql, follow, objects, condition, fault):
    sql(f"""{HIDE}; CREATE TABLE allowed (id int); GRANT SELECT ON allowed TO PUBLIC;
        CREATE FUNCTION is_allowed(int) RETURNS boolean RETURN $1 IN (TABLE allowed);
        ALTER POLICY p ON items USING ({condition})""")
    follow(database=least[1]).says(fault)
    assert objects() == []


@pytest.mark.parametrize("flags", [["--clean"], ["--data-only", "--table=orthoplex*"]])
def test_a_dump_that_is_restored_while_it_is_stopped(
    items, follow, in_step, sql, url, pgvector, objects, waiting, flags
):
    follower = follow().says("Following")
    dump = subprocess.check_output([pgvector.program("pg_dump"), *flags, url])
    in_step("INSERT INTO items VALUES (4, 'after the dump', '[4,4]')")
    eventually(waiting, 0)
    follower.kill()
    name = objects()[0]
    sql(f"DELETE FROM items WHERE id = 4; DELETE FROM {name}_changes; DELETE FROM {name}_state")
    subprocess.run([pgvector.program("psql"), url], input=dump, capture_output=True, check=True)
    follow().says("copied again")
    in_step()
    in_step("DELETE FROM items WHERE id = 1")


def test_another_writer_of_the_collection_is_no_sign_of_a_restore(items, follow, client, name):
    follow().says("Following").kill()
    client.insert(name, ["mine"], [[1, 2]])
    assert "copied again" not in follow().says("Following").output
    assert client.count(name) == 4
