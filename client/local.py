"""`orthoplex.open`: a database in this process, with the methods of `Client`."""

import atexit
import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from ..database.database import Database
from ..database.models.sources import sources_of
from ..storage.location import Location
from ..storage.records import StorageError
from .blocking import BlockingRoutes
from .errors import OrthoplexError
from .local_exchange import LocalExchange, OtherApi

MEMORY = ":memory:"
FORKED = (
    "this process is a fork of the one that opened {}, and cannot use its files or connections. "
    "Start processes with multiprocessing's 'spawn' or 'forkserver', or open it only after the fork"
)

Place = str | os.PathLike[str]

_open: set["_Opened"] = set()
_inherited: list["_Opened"] = []  # those that were open when this process forked


class LocalClient(BlockingRoutes):
    """What `orthoplex.open` returns. Threads may share it."""

    def __init__(self, opened: "_Opened") -> None:
        self.url, self._exchange, self._opened = opened.url, opened.exchange, opened
        weakref.finalize(self, opened.close_soon).atexit = False

    def __repr__(self) -> str:
        return f"<Orthoplex at {self.url}>"

    def close(self) -> None:
        """Ends its threads. Every write is on disk whether or not this is called."""
        self._opened.close()


def open(
    where: Place, *, data_dir: Place | None = None, models: Mapping[str, Place] | None = None
) -> LocalClient:
    """Opens a database with no server: a folder, a Postgres URL, or ":memory:".

    A folder is made if it is missing, and a server may use it at the same time. With a URL,
    `data_dir` is a folder for the indexes; without one they are made in memory at each opening.
    `models` adds names of models, each with what `serve --model` would take.
    """
    with ExitStack() as held:
        if where == MEMORY:
            where = tempfile.mkdtemp(prefix="orthoplex-")
            held.callback(shutil.rmtree, where, ignore_errors=True)
        try:
            return open_location(*_located(where, data_dir), held=held, models=models)
        except StorageError as error:
            raise OrthoplexError(error.in_full) from None


def open_location(
    location: Location,
    folder: Path | None,
    other_api: OtherApi | None = None,
    held: ExitStack | None = None,
    models: Mapping[str, Place] | None = None,
) -> LocalClient:
    """Raises StorageError. The client takes over what is `held`, and closes it with itself."""
    if location.path and any(each.location == location for each in _inherited):
        raise OrthoplexError(FORKED.format(location))
    database = Database(location, folder, models=sources_of(models or {}))
    held = held.pop_all() if held else ExitStack()
    held.callback(database.close)
    return LocalClient(_Opened(LocalExchange(database, other_api), location, held))


def _located(where: Place, data_dir: Place | None) -> tuple[Location, Path | None]:
    """Paths are made absolute, since the program may change its working folder."""
    folder = None if data_dir is None else Path(data_dir).expanduser().resolve()
    text = os.fspath(where)
    if re.match(r"\s*(postgres[\w+]*|sqlite)://", text):
        location = Location.of(text, Path())
        return Location(location.path.resolve()) if location.path else location, folder
    if re.search(r"\w\w:/|password\s*=", text, re.IGNORECASE):  # which may not be shown
        raise ValueError(
            'orthoplex.open takes a folder, a postgresql:// URL or ":memory:". '
            "For a server's URL, use orthoplex.Client"
        )
    if not text or folder:
        raise ValueError("give one folder, which then holds both the data and the indexes")
    folder = Path(text).expanduser().resolve()
    return Location.of(None, folder), folder


class _Opened:
    """What a client holds. It outlives the client, so that it can be closed once that is gone."""

    def __init__(self, exchange: LocalExchange, location: Location, held: ExitStack) -> None:
        self.location, self.url = location, location.shown_url
        self.exchange = exchange
        self._held, self._closing = held, threading.Lock()
        _open.add(self)

    def close(self) -> None:
        if self in _open:
            with self._closing:
                self.exchange.refusal = f"{self.location} has been closed"
                self._held.close()
                _open.discard(self)

    def close_soon(self) -> None:
        """The collector may call this on one of the database's own threads, or under its locks."""
        if self in _open:
            with suppress(RuntimeError):  # with no thread to be had, it is closed at exit
                threading.Thread(target=self.close, name="orthoplex-close", daemon=True).start()


@atexit.register
def _close_all() -> None:
    for opened in list(_open):
        opened.close()


def _after_fork() -> None:
    """SQLite would take the parent's locks for the child's own, and could corrupt the file.

    What the parent opened is kept, since freeing it would close connections that the parent uses.
    """
    for opened in _open:
        opened.exchange.refusal = FORKED.format(opened.location)
    _inherited.extend(_open)
    _open.clear()


os.register_at_fork(after_in_child=_after_fork)
