"""The server's tables in a database that is also used, and set up, for something else."""

from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from orthoplex.storage.database import migrate
from orthoplex.storage.location import Location
from orthoplex.storage.records import StorageError
from tests.storage.test_postgres import assert_works

OURS = "SELECT relname FROM pg_class WHERE relname LIKE 'orthoplex%'"


@pytest.fixture
def url(pgvector):
    """Of the newest Postgres there is, which has the most kinds of publication and time limit."""
    return pgvector.new_database()


@pytest.fixture
def sql(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield connection.execute


@pytest.mark.parametrize(
    ("what", "advice"),
    [("ALL TABLES", "another database"), ("TABLES IN SCHEMA public", "another schema")],
)
def test_no_table_is_made_where_a_publication_would_take_it_in(url, sql, what, advice):
    sql(f"CREATE PUBLICATION theirs FOR {what}")
    with pytest.raises(StorageError, match=f"publication 'theirs'.*{advice}"):
        Location.of(url, Path()).open()
    assert sql(OURS).fetchall() == []


def test_a_publication_of_other_tables_is_no_hindrance(url, sql):
    sql("CREATE SCHEMA vectors; CREATE TABLE t (); CREATE PUBLICATION one FOR TABLE t")
    sql("CREATE PUBLICATION theirs FOR TABLES IN SCHEMA public")
    with closing(Location.of(url + "?options=-csearch_path%3Dvectors", Path()).open()) as store:
        assert_works(store)


def test_tables_that_are_older_than_a_publication_still_open(url, sql):
    location = Location.of(url, Path())
    with closing(location.connect()) as database, database.migrating() as connection:
        migrate(connection, "0001")
    sql("CREATE PUBLICATION theirs FOR ALL TABLES")
    with closing(location.open()) as store:
        assert_works(store)


@pytest.mark.parametrize("kind", ["reading", "writing"])
def test_the_databases_time_limits_end_no_transaction(url, sql, kind):
    limits = "SELECT name FROM pg_settings WHERE name ~ '^(statement|.*transaction.*)_timeout'"
    for (name,) in sql(limits).fetchall():
        sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET {name} = 300")
    with closing(Location.of(url, Path()).open()) as store:
        with getattr(store._database, kind)() as connection:
            sql("SELECT pg_sleep(0.4)")
            assert connection.exec_driver_sql("SELECT 1 FROM pg_sleep(0.4)").scalar() == 1
        assert_works(store)
