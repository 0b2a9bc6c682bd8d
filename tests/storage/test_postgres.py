import threading
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import numpy as np
import psycopg
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.postgres.connection import TimedConnection
from orthoplex.storage.records import Batch, StorageError
from tests.pgbouncer import pooled
from tests.postgres import IN_URL, backends
from tests.rest import eventually
from tests.storage.model import changed, put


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


def assert_works(store):
    """By COPY too, and through the cursor that streams."""
    record = store.create("c", 2, "l2", {"note": "é"})
    ids, metadata = [f"é😀{i}" for i in range(300)], ['{"a":"ÿ"}'.encode()] * 300
    with store.writing(record.key) as write:
        write.put(Batch(ids, np.ones((300, 2), np.float32), metadata))
    changes = changed(store, store.find("c").key, None)
    assert (sorted(changes.batch.ids), changes.batch.metadata) == (sorted(ids), metadata)
    assert changes.record.definition == record.definition
    store.drop(record.key)
    store.reclaim()
    assert (store.collections(), store.count(record.key)) == ([], 0)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_of_any_encoding_works(postgres, encoding):
    url = postgres.new_database(f"ENCODING '{encoding}' TEMPLATE template0")
    with closing(Location.of(url, Path()).open()) as store:
        assert_works(store)


@pytest.mark.parametrize(
    ("options", "schema"),
    [
        ("-csearch_path=vectors", "vectors"),
        ("-c search_path=vectors,public", "vectors"),
        ('--search-path="My\\ 100%"', "My 100%"),
    ],
)
def test_the_schema_is_chosen_through_a_pooler_and_for_no_other_client(postgres, options, schema):
    with pooled(postgres.new_database()) as url, psycopg.connect(url) as own:
        own.autocommit = True
        own.execute(f'CREATE SCHEMA "{schema}"')
        with closing(Location.of(f"{url}?options={quote(options)}", Path()).open()) as store:
            assert_works(store)
        found = own.execute("SELECT schemaname FROM pg_tables WHERE tablename LIKE 'orthoplex%'")
        assert set(found) == {(schema,)}
        assert own.execute("SELECT current_schema()").fetchall() == [("public",)]


def test_other_options_still_reach_postgres(postgres_location):
    options = quote("-c work_mem=7MB -csearch_path=vectors -ctemp_buffers=9MB")
    location = Location.of(f"{postgres_location.url}?options={options}", Path())
    with closing(location.connect()) as database, database.reading() as connection:
        names = ("work_mem", "search_path", "temp_buffers")
        shown = [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names]
    assert shown == ["7MB", "vectors", "9MB"]


def test_connections_that_postgres_ends_for_being_idle_are_replaced(postgres):
    url = postgres.new_database()
    with psycopg.connect(url, autocommit=True) as own:
        own.execute(f"ALTER DATABASE {own.info.dbname} SET idle_session_timeout = '500ms'")
    with closing(Location.of(url, Path()).open()) as store:
        record = store.create("c", 1, "l2", {})
        for ask in (lambda: store.marks(["c"]) == {"c": record.mark}, lambda: store.find("c")):
            assert ask()
            eventually(lambda: not backends(url))
            assert ask()
        eventually(lambda: not backends(url))
        assert eventually(lambda: (store.peers.attend(), store.peers.mark() is not None)[1])
        assert put(store, record.key, Batch.deleting(["a"], 1)).version == 1


@pytest.mark.parametrize("location", ["postgres"], indirect=True)
def test_a_small_write_takes_six_round_trips_and_starts_no_thread(store, monkeypatch):
    key, trips, wait = store.create("c", 1, "l2", {}).key, [], TimedConnection.wait
    batch = Batch(["a"], np.ones((1, 1), np.float32), [b"{}"])

    def counted(connection, exchange, *arguments, **options):
        trips.append(exchange.__name__)
        return wait(connection, exchange, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(store.peers, "make_known", lambda: None)  # which is due every few seconds
        patch.setattr(TimedConnection, "wait", counted)
        patch.delattr(threading.Thread, "start")
        assert put(store, key, batch).version == 1
    assert trips.count("_execute_gen") + len(["BEGIN", "COMMIT"]) == 6
