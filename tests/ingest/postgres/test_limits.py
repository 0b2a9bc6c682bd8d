"""A table goes into a collection that has strict mode, expiry or a narrow dtype."""

import pytest

from tests.ingest.postgres.conftest import eventually
from tests.ingest.test_strict_mode import limit
from tests.serving import PATIENCE

CHECKING_OFTEN = """
from orthoplex.ingest.postgres import destination, follower
def telling(*arguments, check=destination.Destination.holds_most_of):
    print("compared", flush=True)
    return check(*arguments)
follower.CHECK_SECONDS, destination.Destination.holds_most_of = 0, telling
"""


@pytest.mark.long
def test_a_row_that_finds_the_collection_full_is_not_lost(
    items, follow, in_step, sql, server, client, name
):
    client.create_collection(name, 2, "l2", dtype="float16")
    limit(server, name, max_points_count=3, max_query_limit=2, upsert_max_batchsize=2)
    follower = follow().says("Following")
    in_step()
    sql("INSERT INTO items VALUES (4, 'new', '[4,4]')")
    assert follower.says("Max points count limit of 3").process.wait(PATIENCE) == 1
    limit(server, name, max_points_count=10)
    follow().says("Following")
    in_step()


@pytest.mark.long
def test_points_that_expire_do_not_have_the_table_copied_again(
    items, follow, sql, points, client, name
):
    sql("UPDATE items SET label = '2001-01-01T00:00:00Z'")
    follower = follow("--store-as", "float16", patch=CHECKING_OFTEN).says("Following")
    client.set_expiry(name, "label")
    eventually(points, {})
    sql("INSERT INTO items VALUES (4, 'stays', '[4,0.1]')")
    eventually(lambda: "4" in points(), True)
    before = follower.output.count("compared")
    eventually(lambda: follower.output.count("compared") > before + 1, True)
    assert (list(points()), "copied again" in follower.output) == (["4"], False)


def test_a_dry_run_names_a_row_that_does_not_fit_the_dtype(items, load, sql):
    sql("INSERT INTO items VALUES (0, 'large', '[70000,1]')")
    found = load("--table", "items", "--store-as", "float16", "--dry-run", "--json").json
    assert [row["reason"] for row in found["rejects"]] == [
        "value 0 of the vector does not fit float16"
    ]
