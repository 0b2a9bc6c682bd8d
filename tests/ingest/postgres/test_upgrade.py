"""What a released follower created is brought up to date in place, and can be removed."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.long

ALL_OURS = "SELECT relname FROM pg_class WHERE relname LIKE 'orthoplex%'"
AS_RELEASED = """
    INSERT INTO {name}_state (state)
    SELECT jsonb_object_agg(key, value) || jsonb_build_object(
        'trigger', '["public", "id"]'::jsonb,
        'parts', (SELECT jsonb_build_object(c.oid, concat(relfilenode, ' ', t.xmin))
                  FROM pg_class c JOIN pg_trigger t ON tgrelid = c.oid WHERE tgname = '{name}'))
    FROM earlier, jsonb_each(state)
    WHERE key IN ('table', 'vector', 'columns', 'version', 'follower', 'copied_to')"""


@pytest.fixture
def released(items, follow, sql, objects, load, name, server):
    """The release's objects, as its follower leaves them, with changes waiting."""
    follow().says("Following").kill()
    ours = objects()[0]
    sql(f"CREATE TABLE earlier AS TABLE {ours}_state")
    load("--table", "items", "--unfollow")
    script = Path(__file__).with_name("released.sql").read_text().replace("orthoplex_NAME", ours)
    sql(script.replace("COLLECTION", name).replace("URL", server.url))
    sql(AS_RELEASED.format(name=ours))
    sql("DELETE FROM items WHERE id = 1; UPDATE items SET id = 12 WHERE id = 2")
    return ours


def test_it_goes_on_with_no_change_lost_and_no_copy(released, follow, in_step, sql, load, objects):
    sql("CREATE PUBLICATION theirs FOR TABLES IN SCHEMA public")
    follower = follow().says("Following")
    in_step()
    in_step("INSERT INTO items VALUES (4, 'new', '[4,4]')")
    assert "copied again" not in follower.output
    assert sql(f"{ALL_OURS} AND relrowsecurity").fetchall() == []
    published = sql("SELECT tablename FROM pg_publication_tables ORDER BY 1").fetchall()
    assert published == [("earlier",), ("items",)]
    follower.kill()
    sql(f"ALTER TABLE {released}_changes RENAME key TO other; DELETE FROM items")
    assert load("--table", "items", "--unfollow").status == 0
    assert (objects(), sql(ALL_OURS).fetchall()) == ([], [])


def test_it_is_removed_without_an_upgrade(released, sql, load, objects):
    assert load("--table", "items", "--unfollow").status == 0
    assert (objects(), sql(ALL_OURS).fetchall()) == ([], [])
