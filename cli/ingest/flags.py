"""The flags of `orthoplex ingest`, and which of them go together."""

import re
from pathlib import Path
from types import SimpleNamespace

import click

from ...client.wire import MAX_ITEMS, STORED_DTYPES
from ...ingest.files.formats import FORMATS
from ...ingest.files.records.packed import DTYPES
from ...ingest.files.sources import REJECTS_SUFFIX
from ...ingest.loading import embedding
from ..flags import Whole, json_object
from ..parsing import argument, at_most_one, option, repeated

URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://")  # with a driver's name, as SQLAlchemy writes it
METRICS = ("cosine", "l2", "dot", "l1")
FOR_TABLES = "table query follow unfollow prune"
FOR_FILES = "format records dtype encoding delimiter decimal header quotes metadata"

NOT_FOR_DOCUMENTS = """table query follow unfollow format records dtype delimiter decimal header
    quotes metadata rejects id-column row-numbers vector-column named-vector skip-column
    text-column embed-field"""


def _name_and_column(text: str) -> tuple[str, str]:
    name, sign, column = text.partition("=")
    if not (name and sign):
        raise click.BadParameter(f"{text!r} does not have the form NAME=COLUMN")
    return name, column


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise click.BadParameter(f"{name!r} is not a text encoding") from None
    return name


def _delimiter(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text) != 1 or text in '"\r\n':
        raise click.BadParameter("it must be one character, or 'tab'")
    return text


FLAGS = [
    argument("files", nargs=-1, required=True, metavar="FILE...", help="or folders, -, or a URL"),
    option("--collection", required=True, metavar="NAME", help="the collection"),
    option("--metric", type=click.Choice(METRICS), help="of a new collection (default cosine)"),
    option("--store-as", type=click.Choice(STORED_DTYPES), help="a new collection's dtype"),
    option("--index", type=json_object, metavar="JSON", help="a new collection's index settings"),
    option("--id-prefix", help="put this before every id"),
    repeated("--metadata", metavar="FILE", help="an id or metadata for each vector"),
    repeated(
        "--named-vector",
        "named_vectors",
        type=_name_and_column,
        metavar="NAME=COLUMN",
        help="load a column as a dense, sparse or multi vector of this name",
    ),
    option("--no-vectors", is_flag=True, help="load rows that have none, for keyword search"),
    option("--documents", is_flag=True, help="cut Markdown, text, HTML and PDF into passages"),
    option("--embed", metavar="MODEL", help="have this model make the vectors"),
    option("--embed-field", metavar="FIELD", help="from this column of a table"),
    option("--dry-run", is_flag=True, help="show the first rows as points, and store nothing"),
    option("--skip-bad", is_flag=True, help="go on past bad rows, and write them to a file"),
    option("--rejects", type=Path, metavar="FILE", help=f"that file (else NAME{REJECTS_SUFFIX})"),
    option(
        "--batch-size",
        type=Whole(1, MAX_ITEMS),
        help=f"points a request (default {MAX_ITEMS:,}, or {embedding.BATCH} to embed)",
    ),
    # With --named-vector and --no-vectors, these are the fields of `Overrides`.
    option("--format", type=click.Choice(FORMATS), help="the files' format, if it is not detected"),
    option("--records", metavar="PATH", help="where JSON has them, a dump's table, or a sheet"),
    option("--id-column", metavar="NAME", help="the column of ids, or a path such as doc.key"),
    option("--row-numbers", is_flag=True, help="take no column for the ids"),
    option("--vector-column", metavar="NAME", help="or a column a dimension: FIRST:LAST or A,B,C"),
    option("--dtype", type=click.Choice(DTYPES), help="of a vector that is bytes or base64"),
    repeated("--skip-column", "skip_columns", metavar="NAME", help="leave it out"),
    repeated("--text-column", "text_columns", metavar="NAME", help="keep it as text"),
    option("--encoding", type=_encoding, metavar="NAME", help="of text files, such as cp1251"),
    option("--delimiter", type=_delimiter, metavar="CHAR", help="between CSV cells, or 'tab'"),
    option("--decimal", type=click.Choice(".,"), help="the decimal mark in CSV"),
    option("--header/--no-header", default=None, help="whether CSV has a header"),
    option("--quotes/--no-quotes", default=None, help='whether " encloses cells in CSV'),
    option("--table", metavar="NAME", help="the Postgres table or view, as items or shop.items"),
    option("--query", metavar="SQL", help="a SELECT to load in place of a table"),
    option("--follow", is_flag=True, help="then keep the collection in step with the table"),
    option("--unfollow", is_flag=True, help="remove what --follow created in the database"),
    option("--prune", is_flag=True, help="delete points whose row or document is gone"),
]


def settle_embedding(args: SimpleNamespace) -> None:
    """Raises if the flags do not go together. Sets `args.embedding`, and the batch's size."""
    at_most_one("--embed", "--no-vectors")
    for flag in NOT_FOR_DOCUMENTS.split():
        at_most_one("--documents", f"--{flag}")
    if not args.documents and (args.embed is None) != (args.embed_field is None):
        raise click.UsageError("--embed goes with either --documents or --embed-field")
    if "" in (args.embed, args.embed_field):
        raise click.UsageError("--embed and --embed-field take no empty value")
    args.embedding = args.embed_field and embedding.Embedding(
        args.embed_field, args.embed, args.metric, args.store_as, args.index
    )
    args.batch_size = args.batch_size or (
        embedding.BATCH if args.embed or args.documents else MAX_ITEMS
    )


def is_about_table(args: SimpleNamespace) -> bool:
    """Raises ValueError if it is, and the flags do not go together."""
    wanted = [flag for flag in FOR_TABLES.split() if getattr(args, flag) not in (None, False)]
    if not wanted:
        return False
    if len(args.files) > 1 or not URL.match(args.files[0]):
        other = "--documents, or with " * (wanted == ["prune"])
        raise ValueError(
            f"--{wanted[0]} goes with {other}one URL, as postgres://USER@HOST/DATABASE"
        )
    for flag in FOR_FILES.split():
        if getattr(args, flag) not in (None, ()):
            raise ValueError(f"--{flag} is for files, and means nothing for a table")
    if args.named_vectors or args.no_vectors:
        raise ValueError("--named-vector and --no-vectors are for files, and not for a table")
    if args.table is None and args.query is None and not args.unfollow:
        raise ValueError("say what to load, with --table or --query")
    if args.follow and args.query is not None:
        raise ValueError(
            "--follow needs --table. To bring a query up to date, load it with --prune"
        )
    if args.follow and args.row_numbers:
        raise ValueError("--follow finds a row by its key, so it cannot go with --row-numbers")
    return True
