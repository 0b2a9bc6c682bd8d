"""Keeps passwords out of messages and file names.

A database's URL is easily given in the wrong place. Each value is looked at here, as it was typed,
before any code can print it or make a path of it. So a new flag needs no care of its own, except
that one for a path must have the metavar FILE or DIR.
"""

import re

import click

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

PATH_METAVARS = ("FILE", "FILE...", "DIR", "WHERE")  # the last may also be in object storage
SECRET_FLAGS = {"--database", "--url", "--api-key", "--read-key", "--model"}  # never shown
# Their values are users' data, in which URLs, colons and @ are ordinary.
DATA_FLAGS = {"--filter", "--id", "--id-prefix", "--table", "--query"} | {
    f"--{kind}-column" for kind in ("id", "vector", "skip", "text")
}
DATA_FLAGS |= {"--like", "--unlike", "--text", "question"}
# Beside one of these, `orthoplex ingest` takes a database's URL for its files, and never shows it.
TABLE_FLAGS = ("table", "query", "follow", "unfollow")
POSTGRES_URL = re.compile(r"postgres[\w+]*://")


def show_wrong_usage(error: click.UsageError, words: list[str]) -> None:
    """A stray word is not shown if it may be a piece of an unquoted password."""
    message, stray = error.format_message(), getattr(error, "option_name", "")
    if stray and PASSWORD.search(" ".join(words)) and not re.fullmatch(r"--[a-z-]+", stray):
        error = click.UsageError("unrecognized arguments: ***", error.ctx)
    elif found := PASSWORD.search(message):  # cut there, since nothing tells where it ends
        before, _, _ = message[: found.start()].rpartition(" ")
        error = click.UsageError(f"{before} (not shown, as it may hold a password)", error.ctx)
    error.show()


def misplacement(ctx: click.Context, param: click.Parameter, value: object) -> str | None:
    """Finds fault with a URL in place of a path, and a password in a value that might be shown."""
    if isinstance(value, list | tuple):
        return next(filter(None, (misplacement(ctx, param, each) for each in value)), None)
    flag = param.opts[-1]
    if flag == "--database" and str(value).startswith("sqlite:///"):  # the rest is a file's name
        if PASSWORD.search(str(value).removeprefix("sqlite:///")):
            return "sqlite:/// takes only a path; Postgres's URL begins with postgresql://"
        return None
    if flag in SECRET_FLAGS or not isinstance(value, str):
        return None
    # Click reads the flags that were given before it reads the files.
    if flag == "files" and POSTGRES_URL.match(value) and any(map(ctx.params.get, TABLE_FLAGS)):
        return None
    if param.metavar == "WHERE" and value.startswith("s3://") and not PASSWORD.search(value):
        return None
    if param.metavar in PATH_METAVARS and (URL.search(value) or PASSWORD.search(value)):
        kind = "folder" if param.metavar == "DIR" else "file"
        advice = "Object storage is s3://BUCKET/NAME. " * (param.metavar == "WHERE") + _advice(ctx)
        return f"it takes the path of a {kind}, not a URL or connection string. {advice}"
    if PASSWORD.search(value) and (flag not in DATA_FLAGS or CONNECTION_STRING.match(value)):
        return f"it takes no URL or connection string with a password. {_advice(ctx)}"
    return None


def _advice(ctx: click.Context) -> str:
    names = {param.name for param in ctx.command.params}
    if "url" not in names:
        return "Give a Postgres URL with --database" if "database" in names else "Leave it out"
    if "table" in names:
        return "Give a server's URL with --url, and --table or --query with a postgres:// URL"
    return "Give a server's URL with --url, and a Postgres URL with --database"
