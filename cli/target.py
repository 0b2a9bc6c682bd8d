"""Where a command's collections are: on a server, or in a database that it opens itself."""

import logging
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ..client.address import DEFAULT_URL, server_address
from ..client.blocking import BlockingRoutes
from ..client.clients import Client
from . import flags
from .parsing import Run, at_most_one, option
from .server.flags import DATA_DIR, models
from .terminal import note

RETRIES = 12  # about a minute in all, which outlasts a server's restart
CONNECT_SECONDS = 10
FIRST_RETRIES = 3  # a server that has not answered yet is more likely absent than restarting


@dataclass(frozen=True, repr=False)
class Target:
    url: str | None
    data_dir: str | None
    database: str | None
    retries: int | None
    models: Mapping[str, str] = field(default_factory=dict)  # for a database that it opens itself

    @property
    def is_local(self) -> bool:
        return bool(self.data_dir or self.database)

    @property
    def shown_url(self) -> str:
        """The `url` of its client. Finding it needs no server, and opens no database."""
        if self.is_local:
            from .local import located

            return located(self.database, self.data_dir)[0].shown_url
        with Client(self.url) as client:
            return client.url

    def or_default_folder(self, create: bool) -> "Target":
        """If nothing speaks of a server and none listens: the folder that `serve` would serve."""
        variables = ("ORTHOPLEX_URL", "ORTHOPLEX_API_KEY", "ORTHOPLEX_READ_KEY")
        if self.is_local or self.url is not None or any(map(os.environ.get, variables)):
            return self
        address = server_address(DEFAULT_URL)
        try:
            socket.create_connection((address.host, address.port), CONNECT_SECONDS).close()
        except ConnectionRefusedError:
            if create or Path(DATA_DIR).is_dir():
                note(f"No server is at {DEFAULT_URL}, so this uses the folder ./{DATA_DIR}")
                return replace(self, data_dir=DATA_DIR)
        return self

    def connected(self, create: bool = False) -> AbstractContextManager[BlockingRoutes]:
        """Without `create`, it makes no database where there is none."""
        if self.is_local:
            from .local import opened  # the database is slow to import

            return opened(self.database, self.data_dir, create, self.models)
        return self._served()

    @contextmanager
    def _served(self) -> Iterator[Client]:
        """A client of a server that has answered once. Its retries are shown."""
        first, later = (FIRST_RETRIES, RETRIES) if self.retries is None else [self.retries] * 2
        with Client(self.url, retries=first) as client:
            client.health()
        log, notes = logging.getLogger("orthoplex.client"), _Notes()
        log.setLevel(logging.INFO)
        log.addHandler(notes)
        try:
            with Client(self.url, retries=later) as client:
                yield client
        finally:
            log.removeHandler(notes)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def targeted(run: Run) -> Run:
    """Adds the flags that give a command its `target`, and --json.

    `serve`'s variables for a database are not read: they are often set where a server is meant.
    """

    @option("--url", metavar="URL", help=f"the server (default {DEFAULT_URL}; ORTHOPLEX_URL)")
    @option("--data-dir", metavar="DIR", help="in place of a server, open this data folder")
    @option("--database", metavar="URL", help="in place of a server, open this Postgres database")
    @models
    @option("--retries", type=flags.Whole(0), metavar="N", help=f"of a request (default {RETRIES})")
    @flags.as_json
    @wraps(run)
    def with_target(**given: Any) -> int | None:
        at_most_one("--url", "--data-dir")
        at_most_one("--url", "--database")
        at_most_one("--url", "--model")
        target = Target(*map(given.pop, ("url", "data_dir", "database", "retries", "model")))
        if "" in (target.data_dir, target.database):  # as an unset variable of the shell gives
            raise click.UsageError("--data-dir and --database take no empty value")
        return run(target=target, **given)

    return with_target
