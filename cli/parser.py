"""The argument parser of every command. It keeps passwords out of messages and file names.

A database's URL is easily given in the wrong place. Each value is looked at here, as it was typed,
before any code can print it or make a path of it. So a new flag needs no care of its own, except
that one for a path must have the metavar FILE or DIR.
"""

import argparse
import re
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from .server.flags import variable_of

# A password may hold any character unescaped, so these take too much sooner than too little.
PASSWORD = re.compile(
    r"""
    \w\w:/+[^/:]*:.*@                             # scheme://user:password@, or as pathlib leaves it
    | (?<![^\s'"=])[a-z_][\w.-]*:[^\s/\\].*@      # user:password@host
    | (?<![^\s'"?&;=])\w*password\s*=             # a URL's parameter, or libpq's keyword
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
URL = re.compile(r"\w\w://")  # one letter before the colon is a drive on Windows
# What is a connection string from its first character on, and does not just resemble one.
CONNECTION_STRING = re.compile(r"postgres[\w+]*:/|\w+://[^/]*:[^/]*@|\w+\s*=", re.IGNORECASE)

PATH_METAVARS = ("FILE", "DIR")
SECRET_FLAGS = {"--database", "--url", "--api-key", "--read-key"}  # whose code never shows them
# Their values are users' data, in which URLs, colons and @ are ordinary.
DATA_FLAGS = {"--filter", "--id", "--id-prefix", "--table", "--query"} | {
    f"--{kind}-column" for kind in ("id", "vector", "skip", "text")
}
DATA_FLAGS |= {"--like", "--unlike", "--text"}
# Beside one of these, `orthoplex ingest` takes a database's URL for its files, and never shows it.
TABLE_FLAGS = {"--table", "--query", "--follow", "--unfollow"}
POSTGRES_URL = re.compile(r"postgres[\w+]*://")


def without_password(message: str) -> str:
    """Cuts the message where a word may hold a password, since nothing tells where that ends."""
    if not (found := PASSWORD.search(message)):
        return message
    before, _, _ = message[: found.start()].rpartition(" ")
    return f"{before} (not shown, as it may hold a password)".lstrip()


class Parser(argparse.ArgumentParser):
    """Refuses a URL in place of a path, and a password in any value that might be shown."""

    _reads_table = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """As argparse's, which also calls this for the parser of the chosen command."""
        given = {word.partition("=")[0] for word in args or ()}
        self._reads_table = bool(given & TABLE_FLAGS & self._option_string_actions.keys())
        return super().parse_known_args(args, namespace)

    def parse_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """As argparse's. A stray word is not shown if it may be a piece of an unquoted password."""
        words = list(sys.argv[1:] if args is None else args)
        parsed, strays = self.parse_known_args(words, namespace)
        if strays:
            if PASSWORD.search(" ".join(words)):
                strays = [word if re.fullmatch(r"--[a-z-]+", word) else "***" for word in strays]
            self.error(f"unrecognized arguments: {' '.join(strays)}")
        return parsed

    def error(self, message: str) -> NoReturn:
        """Prints the usage and the message, less any password, and exits with 2."""
        super().error(without_password(message))

    def _get_value(self, action: argparse.Action, text: str) -> Any:
        """argparse calls this for each value, and for each default that a variable gave."""
        try:
            if fault := self._fault(action, text):
                raise argparse.ArgumentError(action, fault)
            return super()._get_value(action, text)
        except argparse.ArgumentError as error:
            if text is action.default:
                error.argument_name = (
                    f"{error.argument_name} (from {variable_of(action.option_strings[0])})"
                )
            raise

    def _fault(self, action: argparse.Action, text: str) -> str | None:
        flags = set(action.option_strings)
        if "--database" in flags and text.startswith("sqlite:///"):  # the rest is a file's name
            if PASSWORD.search(text.removeprefix("sqlite:///")):
                return "sqlite:/// takes only a path; Postgres's URL begins with postgresql://"
            return None
        if flags & SECRET_FLAGS or action.nargs == argparse.PARSER:  # the latter is parsed again
            return None
        if self._reads_table and not flags and POSTGRES_URL.match(text):
            return None
        if action.metavar in PATH_METAVARS and (URL.search(text) or PASSWORD.search(text)):
            kind = "folder" if action.metavar == "DIR" else "file"
            return (
                f"it takes the path of a {kind}, not a URL or connection string. {self._advice()}"
            )
        if PASSWORD.search(text) and (not flags & DATA_FLAGS or CONNECTION_STRING.match(text)):
            return f"it takes no URL or connection string with a password. {self._advice()}"
        return None

    def _advice(self) -> str:
        if "--database" in self._option_string_actions:
            return "Give a Postgres URL with --database"
        if "--table" in self._option_string_actions:
            return "Give a server's URL with --url, and --table or --query with a postgres:// URL"
        return "Give a server's URL with --url, and a Postgres URL to `orthoplex serve --database`"
