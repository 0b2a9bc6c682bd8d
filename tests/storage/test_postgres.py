from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import StorageError
from tests.postgres import IN_URL


@pytest.mark.parametrize(
    ("scheme", "query"),
    [
        ("postgres", ""),
        ("postgresql", "?sslmode=prefer&pgbouncer=true&supa=base-pooler.x"),
        ("postgresql+psycopg2", "?pgbouncer=true"),
    ],
)
def test_a_url_works_as_pasted(postgres, scheme, query):
    url = scheme + postgres.url("postgres").removeprefix("postgres") + query
    with closing(Location.of(url, Path()).connect()) as database, database.reading() as connection:
        assert connection.exec_driver_sql("SELECT current_database()").scalar() == "postgres"


@pytest.mark.parametrize(
    ("password", "message"),
    [
        ("hunter2", "password authentication failed"),
        ("hunter2%zz", "percent-encode"),
        ("hunter2 hunter2", "percent-encode|authentication failed"),
        ("x@hunter2", "percent-encode"),
        ("hunter2/hunter2", "percent-encode"),
    ],
)
def test_no_error_shows_the_password(postgres, password, message):
    location = Location.of(postgres.url("postgres").replace(IN_URL, password), Path())
    with pytest.raises(StorageError, match=message) as raised:
        location.open()
    assert "hunter2" not in f"{raised.value} {location} {location!r}"


def test_a_write_is_synced_whatever_the_databases_defaults(postgres_location):
    with psycopg.connect(postgres_location.url, autocommit=True) as own:
        for setting in ("synchronous_commit = off", "default_transaction_isolation = serializable"):
            own.execute(f"ALTER DATABASE {own.info.dbname} SET {setting}")
    with closing(postgres_location.connect()) as database, database.writing() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"
        assert connection.exec_driver_sql("SHOW transaction_isolation").scalar() == "read committed"


def test_the_search_path_chooses_the_schema(postgres_location):
    with psycopg.connect(postgres_location.url, autocommit=True) as own:
        own.execute("CREATE SCHEMA vectors")
        Location.of(
            postgres_location.url + "?options=-csearch_path%3Dvectors", Path()
        ).open().close()
        found = own.execute("SELECT schemaname FROM pg_tables WHERE tablename LIKE 'orthoplex%'")
        assert set(found) == {("vectors",)}
