"""`orthoplex serve`. It has a flag for each member of `Options`."""

import gc
import math
import re
from typing import Any

import click

from ...server.options import BACKUP_HOURS, BACKUP_KEEP, CLIENT_SECONDS, PORT, SHARDS, Options
from ..parsing import Flag, Switch, command
from .flags import data_dir, database, models, path, setting


def _number(flag: str, default: int | None, least: int, most: int, text: str) -> Flag:
    return setting(flag, default, text, type=click.IntRange(least, most), metavar="N")


def _switch(flag: str, text: str) -> Flag:
    return setting(flag, "off", text, cls=Switch, metavar="[on|off]")


def _choice(flag: str, default: str, choices: str, text: str) -> Flag:
    return setting(flag, default, text, type=click.Choice(choices.split(), case_sensitive=False))


def _limit(flag: str, default: int, text: str) -> Flag:
    return setting(flag, str(default), f"{text}; 0 is no limit", type=_seconds, metavar="SECONDS")


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text):
        raise click.BadParameter(f"{text!r} is not a number of seconds")
    return float(text) or math.inf


def _hours(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not float(text):
        raise click.BadParameter(f"{text!r} is not a number of hours above 0")
    return float(text)


def _words(text: str) -> tuple[str, ...]:
    """Host names or origins, parted by commas or spaces."""
    return tuple(word.rstrip("/") for word in text.lower().replace(",", " ").split())


@command
@setting("--host", "127.0.0.1", "the address to listen on")
@_number("--port", PORT, 0, 65535, "the port to listen on; 0 takes a free one")
@_number("--grpc-port", None, 0, 65535, "also serve Qdrant's gRPC API, on this port")
@data_dir
@database
@_number("--workers", 1, 1, 256, "processes that answer; each holds every index")
@_switch("--demo", "load the collection 'demo' and print a query to try")
@setting("--dask", None, "a Dask scheduler, or 'local'", type=str.strip, metavar="ADDRESS")
@_number("--shards", None, 1, 1024, f"with --dask, the parts of each index; {SHARDS} if left out")
@_switch("--stale-reads", "let a read skip looking for other servers' writes")
@models
@setting("--api-key", "", "the key that may read and write", type=str.strip, metavar="KEY")
@setting("--read-key", "", "a key that may only read", type=str.strip, metavar="KEY")
@_switch("--no-auth", "serve beyond loopback with no key")
@setting("--allow-hosts", "", "with no key, host names to answer to", type=_words, metavar="LIST")
@setting("--allow-origins", "", "sites whose pages may call it", type=_words, metavar="LIST")
@setting("--tls-cert", None, "serve HTTPS with this PEM chain", type=path, metavar="FILE")
@setting("--tls-key", None, "its private key, if kept apart", type=path, metavar="FILE")
@_number("--max-body-mib", 64, 1, 4096, "the largest request body")
@_number("--max-requests", 256, 1, 65536, "reads, and writes, that a worker takes at once")
@_limit("--client-seconds", CLIENT_SECONDS, "the wait for a client that stalls")
@_limit("--work-seconds", 60, "the longest that a read may take")
@_limit("--max-lag-seconds", 0, "the lag past which /readyz fails")
@_number("--snapshot-seconds", 1800, 0, 3600, "the longest wait for a snapshot; 0 keeps none")
@setting("--backup-to", None, "back up to this folder, or s3://BUCKET/FOLDER", metavar="WHERE")
@setting("--backup-hours", None, f"how often; {BACKUP_HOURS} if left out", type=_hours, metavar="N")
@_number("--backup-keep", None, 1, 100_000, f"how many to keep; {BACKUP_KEEP} if left out")
@_choice("--log-level", "info", "debug info warning error", "the least severe messages to log")
@_choice("--log-format", "text", "text json", "with json, each line is an object")
@_switch("--access-log", "log every request")
@_number("--slow-ms", None, 0, 86_400_000, "log each request that takes longer")
def run(**given: Any) -> int:
    gc.disable()  # imports leave little garbage, and looking for it is a fifth of their time
    from ...database.runtime.process_memory import use_one_heap

    use_one_heap()
    from ...server.startup import serve

    gc.freeze()
    gc.enable()
    return serve(Options(**given))
