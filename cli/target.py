"""Where a command's collections are: on a server, or in a database that it opens itself."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

import click

from ..client.address import DEFAULT_URL
from ..client.blocking import BlockingRoutes
from ..client.clients import Client
from . import flags
from .parsing import Run, at_most_one, option
from .server.flags import models
from .terminal import note

RETRIES = 12  # about a minute in all, which outlasts a server's restart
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
