"""What a real Postgres writes, with COPY and with pg_dump."""

import gzip
import subprocess
from pathlib import Path

import psycopg
import pytest

from orthoplex.ingest.files.table import FileError

from ..samples import read

SCHEMA = r'''
create table "Odd ""name""" (
    sku text primary key, live boolean, n integer, price numeric(6, 2), code varchar(9),
    "Tags, all" text[], at timestamptz, doc jsonb, note text, embedding real[] check (n > 0)
);
insert into "Odd ""name""" values
    ('007', true, 1, 2.50, '12', '{a,"b c"}', '2024-02-29 08:00:00+00', '{"k": ["\n"]}',
     E'tab\there;\r\nC:\\new ''é'' $$', '{0.5,-1.25,0,1}'),
    ('b', false, null, 0.25, 'B-7', '{}', '2024-02-29 09:00:00.5+00', '{}', null, '{2.5,1e-3,0,1}');
create table users (id integer primary key, name text);
insert into users values (1, 'Ada');
create function f() returns void language plpgsql as $$ begin
INSERT INTO users VALUES (2, 'it''s never run');
end $$;
'''
METADATA = [
    {"live": True, "n": 1, "price": 2.5, "code": "12", "Tags, all": ["a", "b c"]}
    | {
        "at": "2024-02-29T08:00:00+00:00",
        "doc": {"k": ["\n"]},
        "note": "tab\there;\r\nC:\\new 'é' $$",
    },
    {"live": False, "price": 0.25, "code": "B-7", "Tags, all": []}
    | {"at": "2024-02-29T09:00:00.5+00:00", "doc": {}},
]
POINTS = list(
    zip(["007", "b"], [[0.5, -1.25, 0, 1], [2.5, pytest.approx(1e-3), 0, 1]], METADATA, strict=True)
)


@pytest.fixture(scope="module")
def database(postgres):
    url = postgres.new_database()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(SCHEMA)
        connection.execute(f'alter database "{connection.info.dbname}" set timezone = 0')
    return url


@pytest.fixture
def dump(postgres, database):
    return lambda *flags: subprocess.check_output([postgres.program("pg_dump"), *flags, database])


def copied(database, options):
    statement = f'copy "Odd ""name""" to stdout ({options})'
    with psycopg.connect(database) as connection, connection.cursor().copy(statement) as copy:
        return b"".join(copy)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--inserts",
        "--column-inserts --on-conflict-do-nothing",
        "--rows-per-insert=9",
        "--clean --create --quote-all-identifiers",
    ],
)
def test_a_dump_gives_the_table_that_has_vectors_with_its_key_and_types(dump, flags):
    assert read(Path("backup"), dump(*flags.split())) == POINTS


def test_a_dump_however_it_is_saved(dump):
    text = dump().decode()
    assert read(Path("a.sql"), dump("--encoding=latin1"), encoding="latin1") == POINTS
    assert read(Path("a.sql.gz"), gzip.compress(text.encode())) == POINTS
    assert read(Path("a.sql"), text.replace("\n", "\r\n").encode("utf-16")) == POINTS
    assert read(Path("a.sql"), text.replace("\\.\n", "\\. \n")) == POINTS
    assert read(Path("a.txt"), text.replace("\n", "\r")) == POINTS
    assert read(Path("a.sql"), dump("--data-only"), id_column="sku") == POINTS


@pytest.mark.parametrize(
    "options", ["format csv, header", "format csv, header, delimiter ';', force_quote *", "header"]
)
def test_copy_with_a_header(database, options):
    assert read(Path("a.txt"), copied(database, options), id_column="sku") == POINTS


@pytest.mark.parametrize(
    ("options", "flags"),
    [("format text", {}), ("delimiter ';'", {"format": "copy", "delimiter": ";"})],
)
def test_copy_with_no_header(database, options, flags):
    points = read(Path("a.txt"), copied(database, options), **flags)
    assert not [point for point in points if isinstance(point, str)]
    assert [(id, v, list(m.values())) for id, v, m in points] == [
        (id, v, list(m.values())) for id, v, m in POINTS
    ]


def test_backslashes_in_other_tabbed_text_are_kept():
    text = "id\tpath\tvector\na\tC:\\new\\table\t[1.5]\n"
    assert read(Path("a.tsv"), text) == [("a", [1.5], {"path": "C:\\new\\table"})]
    assert read(Path("a.tsv"), text, format="copy")[0][2] == {"path": "C:\new\table"}


def test_the_binary_forms_are_refused_with_the_way_out(database, dump):
    with pytest.raises(FileError, match="pg_restore"):
        read(Path("a.dump"), dump("--format=custom"))
    with pytest.raises(FileError, match="Copy it as CSV"):
        read(Path("a.bin"), copied(database, "format binary"))


PGVECTOR = """-- PostgreSQL database dump
CREATE TABLE public.docs (
    id bigint NOT NULL,
    scores real[],
    body public.vector(3)
);
CREATE TABLE public.words (
    doc bigint NOT NULL,
    n integer NOT NULL,
    weights public.sparsevec(3)
);
COPY public.docs (id, scores, body) FROM stdin;
7\t{0.1,0.2,0.3,0.4}\t[1,2,3]
8\t{}\t\\N
\\.
COPY public.words (doc, n, weights) FROM stdin;
7\t1\t{1:0.5,3:2}/3
\\.
ALTER TABLE ONLY public.words
    ADD CONSTRAINT words_pkey PRIMARY KEY (doc, n);
"""


def test_several_tables_of_vectors_take_a_flag():
    with pytest.raises(FileError, match=r"'public.docs', 'public.words' .* --records"):
        read(Path("a.sql"), PGVECTOR)
    assert read(Path("a.sql"), PGVECTOR, records="docs") == [
        ("7", [1, 2, 3], {"scores": [0.1, 0.2, 0.3, 0.4]}),
        "line 14: the vector is missing",
    ]
    with pytest.raises(FileError, match="primary key has several columns"):
        read(Path("a.sql"), PGVECTOR, records="public.words")
    assert read(Path("a.sql"), PGVECTOR, records="words", row_numbers=True) == [
        ("0", [0.5, 0, 2], {"doc": 7, "n": 1})
    ]


def test_a_dump_that_is_cut_short_is_named():
    with pytest.raises(FileError, match="cut short"):
        read(Path("a.sql"), PGVECTOR[: PGVECTOR.index("8\t")])
