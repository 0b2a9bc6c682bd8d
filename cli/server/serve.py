"""`orthoplex serve`."""

import argparse
import gc
import math
import re
from dataclasses import fields
from functools import partial

from ...server.options import CLIENT_SECONDS, PORT, SHARDS, Options
from . import flags
from .flags import between, one_of, path, words


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares its flags, one for each member of `Options`."""
    option, switch = partial(flags.option, parser), partial(flags.switch, parser)

    def number(flag: str, default: int, least: int, most: int, text: str) -> None:
        option(flag, str(default), text, type=between(least, most), metavar="N")

    def seconds(flag: str, default: int, text: str) -> None:
        option(flag, str(default), text, type=_seconds, metavar="SECONDS")

    option("--host", "127.0.0.1", "the address to listen on")
    number("--port", PORT, 0, 65535, "the port to listen on; 0 takes a free one")
    flags.add_database(parser)
    number("--workers", 1, 1, 256, "processes that answer; each holds every index")
    switch("--demo", "load the collection 'demo' and print a query to try")
    text = "keep the indexes on a Dask cluster: 'local', or its scheduler's address"
    option("--dask", None, text, type=str.strip, metavar="ADDRESS")
    text = f"with --dask, how many parts each index is split into; {SHARDS} if left out"
    option("--shards", None, text, type=between(1, 1024), metavar="N")
    switch("--stale-reads", "let a read skip looking for other servers' writes")

    option("--api-key", "", "the key that may read and write", type=str.strip, metavar="KEY")
    option("--read-key", "", "a key that may only read", type=str.strip, metavar="KEY")
    switch("--no-auth", "serve beyond loopback with no key")
    option("--allow-hosts", "", "with no key, host names to answer to", type=words, metavar="LIST")
    option("--allow-origins", "", "sites whose pages may call it", type=words, metavar="LIST")
    option("--tls-cert", None, "serve HTTPS with this PEM chain", type=path, metavar="FILE")
    option("--tls-key", None, "its private key, if kept apart", type=path, metavar="FILE")

    number("--max-body-mib", 64, 1, 4096, "the largest request body")
    number("--max-requests", 256, 1, 65536, "reads, and writes, that a worker takes at once")
    seconds("--client-seconds", CLIENT_SECONDS, "the wait for a client that stalls; 0 is no limit")
    seconds("--work-seconds", 60, "the longest that a read may take; 0 is no limit")
    seconds("--max-lag-seconds", 0, "the lag past which /readyz fails; 0 is no limit")
    number("--snapshot-seconds", 1800, 0, 3600, "the longest wait for a snapshot; 0 keeps none")

    levels = one_of("debug", "info", "warning", "error")
    option("--log-level", "info", "the least severe messages to log", type=levels, metavar="LEVEL")
    option("--log-format", "text", "text or json", type=one_of("text", "json"), metavar="FORMAT")
    switch("--access-log", "log every request")


def run(args: argparse.Namespace) -> int:
    """Serves until interrupted, and returns the exit status."""
    gc.disable()  # imports leave little garbage, and looking for it is a fifth of their time
    from ...database.runtime.process_memory import use_one_heap

    use_one_heap()
    from ...server.startup import serve

    gc.freeze()
    gc.enable()
    return serve(Options(**{field.name: getattr(args, field.name) for field in fields(Options)}))


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
    return float(text) or math.inf
