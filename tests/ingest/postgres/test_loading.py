"""A table, a view or a query is loaded once."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import numpy as np
import pytest

from orthoplex.ingest.postgres.destination import Destination
from tests.ingest.postgres.conftest import eventually
from tests.postgres import IN_URL, PASSWORD

THREE = [(str(n), [n, 1], {"label": f"row {n}"}) for n in (1, 2, 3)]


def test_a_table_is_loaded_and_nothing_is_created_in_its_database(items, load, stored, sql):
    before = sql("SELECT count(*) FROM pg_class").fetchone()
    outcome = load("--table", "items", "--json")
    assert (outcome.json["stored"], stored()) == (3, THREE)
    assert "ids from 'id'; vectors from 'embedding'; metadata from 'label'" in outcome.err
    assert sql("SELECT count(*) FROM pg_class").fetchone() == before


@pytest.mark.parametrize(
    "kind", ["vector(70)", "vector", "halfvec(70)", "real[]", "float8[]", "embedding", "reals"]
)
def test_each_type_of_vector_arrives_bit_for_bit(sql, load, client, name, kind):
    vectors = np.random.default_rng(0).standard_normal((30, 70)).astype(np.float32)
    sql("CREATE DOMAIN embedding AS vector(70); CREATE DOMAIN reals AS real[]")
    sql(f"CREATE TABLE t (id int PRIMARY KEY, v {kind})")
    for id, vector in enumerate(vectors):
        sql(f"INSERT INTO t VALUES (%s, %s::real[]::{kind})", (id, vector.tolist()))
    assert load("--table", "t", "--batch-size", 7).status == 0
    expected = vectors.astype(np.float16) if "half" in kind else vectors
    assert np.array_equal(client.get(name, range(30)).vectors, expected)


@pytest.mark.parametrize(
    ("kind", "text"),
    [("int[]", "{3,4}"), ("numeric[]", "{{3,4}}"), ("text", "[3, 4]"), ("jsonb", "[3, 4]")],
)
def test_another_type_is_a_vector_only_when_named(sql, load, stored, kind, text):
    sql(f"CREATE TABLE t AS SELECT 1 AS id, '{text}'::{kind} AS v")
    assert "Give --vector-column" in load("--table", "t").err
    load("--table", "t", "--vector-column", "V")
    assert stored() == [("1", [3, 4], {})]


COLUMNS = [
    ("int2", "-7", -7),
    ("int8", "9223372036854775807", 2**63 - 1),
    ("real", "0.1", 0.1),
    ("float8", "0.30000000000000004", 0.1 + 0.2),
    ("float8", "NaN", "NaN"),
    ("numeric(6, 2)", "12.50", 12.5),
    ("numeric", "1" + "0" * 40, 10**40),
    ("money", "12.34", 12.34),
    ("boolean", "t", True),
    ("text", 'a "b"\n\\ é 😀', 'a "b"\n\\ é 😀'),
    ("varchar(9)", "007", "007"),
    ("text", None, None),
    ("uuid", "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    ("date", "2026-06-01", "2026-06-01"),
    ("time", "13:00", "13:00:00"),
    ("timestamp", "2026-06-01 13:00:00.5", "2026-06-01T13:00:00.5"),
    ("timestamptz", "2026-06-01 13:00+00", "2026-06-01T22:00:00+09:00"),
    ("timestamptz", "infinity", "infinity"),
    ("interval", "1 day 2 minutes", 86520),
    ("bytea", "\\x00ff", "\\x00ff"),
    ("json", '{"a": 1, "a": [2, null]}', {"a": [2, None]}),
    ("json", '"\\u0000"', "\0"),
    ("jsonb", '{"b": {"c": true}}', {"b": {"c": True}}),
    ("text[]", '{a,"b,c",NULL}', ["a", "b,c", None]),
    ("int[]", "{{1,2},{3,4}}", [[1, 2], [3, 4]]),
    ("real[]", "{0.5}", [0.5]),
    ("mood", "glad", "glad"),
    ("mood[]", "{glad,sad}", ["glad", "sad"]),
    ("positive", "5", 5),
    ("pair", "(1,x)", {"n": 1, "s": "x"}),
    ("inet", "10.0.0.0/8", "10.0.0.0/8"),
    ("daterange", "[2026-01-02,2026-03-04)", "[2026-01-02,2026-03-04)"),
]


def test_columns_keep_their_types_whatever_the_databases_settings(sql, url, load, stored):
    sql("CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (n int, s text)")
    sql("CREATE DOMAIN positive AS int CHECK (VALUE > 0)")
    settings = "DateStyle=German extra_float_digits=-3 bytea_output=escape TimeZone='Asia/Tokyo'"
    for setting in settings.split():
        sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET {setting}")
    columns = ", ".join(f"c{at} {kind}" for at, (kind, *_) in enumerate(COLUMNS))
    sql(f"CREATE TABLE t (id int PRIMARY KEY, v vector(1), {columns})")
    sql(f"INSERT INTO t VALUES (1, '[1]'{', %s' * len(COLUMNS)})", [text for _, text, _ in COLUMNS])
    load("--table", "t")
    assert stored() == [("1", [1], {f"c{at}": value for at, (*_, value) in enumerate(COLUMNS)})]


def test_a_wide_table_and_its_metadata_column(sql, load, stored):
    numbers = {f"c{n}": n for n in range(300)} | {"m": 1, "t": 2}
    columns = ", ".join(f"{value} AS {name}" for name, value in numbers.items())
    rest = """1 AS id, '[1]'::vector AS v, '{"a": 1}'::jsonb AS metadata, 5 AS zip, 6 AS secret"""
    sql(f"CREATE TABLE t AS SELECT {columns}, {rest}")
    load("--table", "t", "--text-column", "zip", "--skip-column", "secret")
    assert stored() == [("1", [1], numbers | {"a": 1, "zip": "5"})]


@pytest.mark.parametrize(
    ("typed", "id"),
    [
        ("Things", None),
        ("things", "1"),
        ('"Things"', "2"),
        ("Only Mixed", "3"),
        ("My Shop.a.b", "4"),
        ('"My Shop"."a.b"', "4"),
        ('x"; DROP TABLE things; --%s{}', "5"),
    ],
)
def test_a_name_is_read_as_sql_would_or_letter_for_letter(sql, load, stored, typed, id):
    sql('CREATE SCHEMA "My Shop"')
    names = ["things", '"Things"', '"Only Mixed"', '"My Shop"."a.b"']
    for number, name in enumerate([*names, '"x""; DROP TABLE things; --%s{}"'], 1):
        sql(f"""CREATE TABLE {name} AS SELECT {number} AS id, '[1]'::vector "V %", 0 "a""{{}}" """)
    outcome = load("--table", typed)
    if id:
        assert stored() == [(id, [1], {'a"{}': 0})]
    else:
        assert """Give --table '"public"."things"' or '"public"."Things"'""" in outcome.err


def test_with_no_key_it_asks(sql, load, stored, client, name):
    sql("CREATE TABLE t AS SELECT 'a' AS word, 7 AS n, '[1]'::vector AS v")
    assert "no primary key. Give --id-column with one of 'word', 'n'" in load("--table", "t").err
    for flags in (["--row-numbers"], ["--id-column=word"], ["--id-column=word,n", "--id-prefix=x"]):
        load("--table", "t", *flags)
    both = {"word": "a", "n": 7}
    assert stored() == [("0", [1], both), ("a", [1], {"n": 7}), ('x["a",7]', [1], both)]


def test_with_two_vectors_it_asks_and_leaves_the_other_out(items, sql, load, stored):
    sql("ALTER TABLE items ADD newer halfvec(3) DEFAULT '[1,2,3]'")
    assert "any of 'embedding', 'newer' could be the vector" in load("--table", "items").err
    assert "'newer' left out" in load("--table", "items", "--vector-column", "embedding").err
    assert stored() == THREE


@pytest.mark.parametrize(
    "flags",
    [
        ("--table", "seen"),
        ("--table", "kept"),
        ("--query", "SELECT * FROM items WHERE label LIKE 'row%' AND '{1}'::int[] @> '{1}';\n"),
        ("--query", "WITH x AS (TABLE items) SELECT * FROM x -- all of them"),
    ],
)
def test_views_and_queries(items, sql, load, stored, flags):
    sql("CREATE VIEW seen AS TABLE items; CREATE MATERIALIZED VIEW kept AS TABLE items")
    load(*flags)
    assert stored() == THREE


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--table", "absent"), "no table or view 'absent'"),
        (("--table", "a.b.c.d"), "no table or view 'a.b.c.d'"),
        (("--table", "items", "--skip-column", "lable"), "no column 'lable' (see --skip-column)"),
        (("--table", "items", "--vector-column", "id"), "of type integer, which holds no vector"),
        (("--table", "items", "--delimiter", ";"), "--delimiter is for files"),
        (("--table", "items", "--follow", "--row-numbers"), "cannot go with --row-numbers"),
        (("--follow",), "say what to load"),
        (("--query", "TABLE items", "--follow"), "--follow needs --table"),
        (("--query", "SELEC 1"), "Postgres: syntax error"),
        (("--query", "SELECT id, * FROM items"), "two columns named 'id'"),
        (("--query", "TABLE items) t; COMMIT; DELETE FROM items; SELECT (1"), "Postgres: "),
        (("--query", "SELECT *, nextval('numbers') FROM items"), "read-only transaction"),
        (("--query", "SELECT * FROM items WHERE false"), "no points were found"),
    ],
)
def test_a_fault_is_named_and_nothing_changes(items, sql, load, client, name, flags, message):
    sql("CREATE SEQUENCE numbers")
    outcome = load(*flags)
    assert (outcome.status, message in outcome.err) == (1, True), outcome.err
    assert name not in [collection.name for collection in client.list_collections()]
    assert sql("SELECT count(*) FROM items").fetchone() == (3,)


def test_bad_rows_are_reported_and_the_rest_are_loaded(sql, load, stored):
    deep = "[" * 40 + "]" * 40
    sql("CREATE TABLE t (id text, v real[], extra jsonb)")
    sql(f"""INSERT INTO t VALUES ('a', '{{1,2}}', '1'), ('null', NULL, '1'),
        ('long', '{{1,2,3}}', '1'),
        ('nan', '{{NaN,1}}', '1'), ('zero', '{{0,0}}', '1'), ('hole', '{{1,NULL}}', '1'),
        ('empty', '{{}}', '1'), ('matrix', '{{{{1}},{{2}}}}', '1'), (NULL, '{{1,2}}', '1'),
        (repeat('x', 600), '{{1,2}}', '1'), ('deep', '{{1,2}}', '{deep}'),
        ('large', '{{1,2}}', to_jsonb(repeat('x', 1100000))), ('b', '{{3,4}}', '2')""")
    outcome = load("--table", "t", "--skip-bad", "--json")
    assert stored() == [("a", [1, 2], {"extra": 1}), ("b", [3, 4], {"extra": 2})]
    assert "Skipped the row 'null': the vector is null" in outcome.err
    assert "Skipped 11 bad rows in all" in outcome.err
    lines = map(json.loads, Path(outcome.json["rejects"]).read_text().splitlines())
    reasons = {line["record"]["id"][:6]: line["reason"] for line in lines}
    causes = {"long": "3 values", "nan": "NaN", "zero": "zero", "hole": "null among", "": "id is"}
    causes |= {"empty": "0 values", "matrix": "2 axes", "xxxxxx": "512", "deep": "32"}
    causes |= {"large": "1 MiB", "null": "is null"}
    assert {id: cause in reasons[id] for id, cause in causes.items()} == dict.fromkeys(causes, True)


def test_a_dry_run_shows_the_first_rows_and_the_sql(items, sql, load, client, name):
    sql("UPDATE items SET embedding = NULL WHERE id = 3")
    flags = ("--table", "items", "--dry-run")
    shown = load(*flags, "--json").json
    assert [tuple(point.values()) for point in shown["points"]] == THREE[:2]
    assert shown["rejects"] == [{"place": "id 3", "reason": "the vector is null"}]
    assert '1   [1, 1]  {"label":"row 1"}' in load(*flags).out

    statements = load(*flags, "--follow").out.split("\n", 3)[3]
    assert sql("SELECT FROM pg_class WHERE relname LIKE 'orthoplex%'").fetchall() == []
    assert name not in [collection.name for collection in client.list_collections()]
    sql(statements)
    assert "DROP FUNCTION" in load("--unfollow", "--dry-run").out
    assert sql("SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'orthoplex%'").fetchone() == (1,)


def test_the_metric_is_that_of_the_index(items, sql, load, client, name):
    sql("CREATE INDEX ON items USING hnsw (embedding vector_ip_ops)")
    load("--table", "items")
    theirs = sql("SELECT id::text, embedding <#> '[2,3]' FROM items ORDER BY 2").fetchall()
    assert [(hit.id, hit.distance) for hit in client.query(name, [2, 3])] == theirs
    assert "exists with the metric dot" in load("--table", "items", "--metric", "l2").err


@pytest.mark.parametrize(
    ("indexes", "source", "metric"),
    [
        (["(embedding::halfvec(2)) halfvec_l2_ops"], "--table=items", "l2"),
        (["(subvector(embedding, 1, 1)::vector(1)) vector_l1_ops"], "--table=items", "l1"),
        (["(l2_normalize(embedding)::vector(2)) vector_ip_ops"], "--table=items", "cosine"),
        (["(ARRAY[id]::vector(1)) vector_l2_ops"], "--table=items", "cosine"),
        (["embedding vector_l2_ops", "embedding vector_ip_ops"], "--table=items", "l2"),
        (["embedding vector_l2_ops", "embedding vector_cosine_ops"], "--table=items", "cosine"),
        (["embedding vector_l2_ops"], "--table=seen", "l2"),
        (["embedding vector_l2_ops"], "--query=SELECT id, embedding AS v FROM items", "l2"),
    ],
)
def test_any_index_on_the_vector_gives_the_metric(
    items, sql, load, client, name, indexes, source, metric
):
    sql("CREATE VIEW seen AS TABLE items")
    for index in indexes:
        sql(f"CREATE INDEX ON items USING hnsw ({index}) WHERE embedding IS NOT NULL")
    outcome = load(source)
    assert client.get_collection(name).metric == metric
    assert ("Choose with --metric" in outcome.err) == (len(indexes) > 1)


def test_the_index_of_a_partition_gives_the_metric(sql, load, client, name):
    sql("""CREATE TABLE t (id int, v real[]) PARTITION BY RANGE (id);
        CREATE TABLE part (v real[], id int); ALTER TABLE t ATTACH PARTITION part DEFAULT;
        INSERT INTO t VALUES (1, '{1,2}');
        CREATE INDEX ON part USING hnsw ((v::vector(2)) vector_ip_ops)""")
    load("--table", "t")
    assert client.get_collection(name).metric == "dot"


@pytest.mark.parametrize("limit", ["transaction", "statement", "idle_session", "lock"])
def test_the_databases_time_limits_end_no_load(items, sql, url, load, stored, monkeypatch, limit):
    sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET {limit}_timeout = 200")
    look_up, waits = Destination.look_up, "SELECT FROM pg_locks WHERE NOT granted"

    def hold_the_table():
        with sql("BEGIN; LOCK items"):
            locked.set()
            eventually(lambda: sql(waits).rowcount, 1)
            sql("SELECT pg_sleep(0.3); COMMIT")

    def slowly(*arguments):
        sql("SELECT pg_sleep(0.3)")
        pool.submit(hold_the_table)
        locked.wait()
        return look_up(*arguments)

    monkeypatch.setattr(Destination, "look_up", slowly)
    with ThreadPoolExecutor() as pool:
        locked = Event()
        outcome = load("--table", "items")
    assert (outcome.status, stored()) == (0, THREE)


def test_a_collection_of_other_dimensions_is_refused(items, load, client, name):
    client.create_collection(name, 5)
    assert "'embedding' has 2 dimensions, and" in load("--table", "items").err


def test_only_prune_deletes_and_only_under_its_prefix(sql, load, client, name, monkeypatch):
    monkeypatch.setattr("orthoplex.client.wire.MAX_ITEMS", 3)  # so that the ids take several pages
    sql('CREATE TABLE t (id text COLLATE "C" PRIMARY KEY, v vector(1))')
    sql("INSERT INTO t SELECT unnest('{a,B,é,z,10,9,😀,ｚ,gone,void}'::text[]), '[1]'")
    flags = ("--table", "t", "--id-prefix", "t:", "--json")
    load(*flags)
    client.insert(name, ["other", "u"], [[1], [1]])
    sql("DELETE FROM t WHERE id IN ('gone', '😀'); UPDATE t SET v = NULL WHERE id = 'void'")
    assert load(*flags).json["count"] == 12
    assert load(*flags, "--prune").json["deleted"] == 3
    ids = {"other", "u"} | {f"t:{id}" for id in ["a", "B", "é", "z", "10", "9", "ｚ"]}
    assert {point.id for point in client.points(name)} == ids


def test_row_level_security_is_mentioned(items, sql, url, ingest, stored, name):
    sql(f"""CREATE ROLE "{name}" LOGIN PASSWORD '{PASSWORD}'; GRANT SELECT ON items TO "{name}" """)
    sql("ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON items USING (id = 1)")
    outcome = ingest(url.replace("//postgres:", f"//{name}:"), "--table", "items")
    assert ("Row-level security" in outcome.err, stored()) == (True, THREE[:1])


def test_a_database_in_another_encoding(pgvector, ingest, stored):
    url = pgvector.new_database("ENCODING LATIN1 TEMPLATE template0")
    ingest(url, "--query", "SELECT 'é' AS id, '{1}'::real[] AS v, chr(252) AS ß")
    assert stored() == [("é", [1], {"ß": "ü"})]


@pytest.mark.parametrize(
    "password", ["hush", "hush@mum", "hush/mum", "hush%zzmum", "12?hush=mum", "hush mum", "[hush"]
)
def test_the_password_is_never_shown(url, ingest, password):
    outcome = ingest(url.replace(IN_URL, password), "--table", "items")
    assert outcome.status == 1
    assert "authentication failed" in outcome.err or "URL cannot be read" in outcome.err
    assert "hush" not in outcome.err
    assert "mum" not in outcome.err


def test_a_url_goes_alone_and_with_a_table(url, ingest):
    for words, message in [
        ((url,), "--table or --query with a postgres:// URL"),
        ((url, "a.csv", "--table", "t"), "--table goes with one URL"),
        (("a.csv", "--prune"), "--prune goes with --documents, or with one URL"),
    ]:
        outcome = ingest(*words)
        assert message in outcome.err
        assert IN_URL not in outcome.err


def test_without_the_driver_it_names_the_extra(url):
    program = "import sys; sys.modules['psycopg'] = None\n"
    program += "from orthoplex.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "ingest", url, "--table=t", "--collection=t"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "pip install '.[postgres]'" in done.stderr
