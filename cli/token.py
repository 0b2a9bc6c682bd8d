"""`orthoplex token`: signs a token with the write key. It calls no server."""

import argparse
import os
import re
import warnings

from ..client.tokens import ONE_COLLECTION, WHOLE_SERVER, make_token
from . import flags
from .terminal import note, print_json

SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares what the token may do, and for how long."""
    add, either = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    either.add_argument(
        "--collection", action="append", metavar="NAME", help="a collection or an alias; may repeat"
    )
    either.add_argument("--all-collections", action="store_true", help="the whole server")
    add(
        "--access",
        choices=[*dict.fromkeys(ONE_COLLECTION + WHOLE_SERVER)],
        default="r",
        help="r reads (the default), rw also writes, prw writes only points; m is for the server",
    )
    flags.add_filter(parser)
    add("--expires-in", type=_seconds, metavar="TIME", help="such as 90s, 15m, 12h or 30d")
    flags.add_json(parser)
    parser.set_defaults(wrong_usage=parser.error)


def run(args: argparse.Namespace) -> int:
    """Prints the token alone, and returns the exit status."""
    if args.all_collections and (args.access not in WHOLE_SERVER or args.filter is not None):
        args.wrong_usage("--all-collections takes --access r or m, and no --filter")
    if args.collection and args.access not in ONE_COLLECTION:
        args.wrong_usage("--access m needs --all-collections")
    if not (key := os.environ.get("ORTHOPLEX_API_KEY", "").strip()):
        raise ValueError("a token is signed with the server's write key; set ORTHOPLEX_API_KEY")
    entry = {"access": args.access} | ({} if args.filter is None else {"filter": args.filter})
    entries = [{"collection": name, **entry} for name in dict.fromkeys(args.collection or ())]
    with warnings.catch_warnings(record=True, action="always") as cautions:
        token = make_token(key, entries or args.access, expires_in=args.expires_in)
    for caution in cautions:
        note(str(caution.message))
    if args.expires_in is None:
        note("With no --expires-in, this token holds until the write key is changed.")
    if args.json:
        print_json({"token": token})
    else:
        print(token)
    return 0


def _seconds(text: str) -> int:
    if not (found := re.fullmatch(r"([1-9][0-9]{0,9})([smhd]?)", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 15m, 12h or 30d")
    return int(found[1]) * SECONDS[found[2]]
