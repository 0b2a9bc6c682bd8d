"""What the commands print. Results go to standard output, and all else to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..client.errors import AuthError, OrthoplexError, UnreachableError
from ..client.long_integers import from_json, to_json
from ..client.wire import dumps_keeping_nan
from ..storage.records import StorageError

FAULTS = (OrthoplexError, StorageError, ValueError, OSError)  # which a message is enough for
QUIET_SECONDS = 10  # between lines of progress, where there is no terminal to draw a bar on

ShowProgress = Callable[[float | None, str], None]  # the share that is done, if known, and words


def printable(text: str) -> str:
    """Users' text with what could steer a terminal, or break a line, written as an escape."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    """Prints a line on standard error, where it stays out of a result that is piped on."""
    print(printable(text), file=sys.stderr, flush=True)


def confirm(deed: str) -> None:
    """Asks at the terminal before data is destroyed. Raises ValueError unless the answer is yes."""
    if not (sys.stdin and sys.stdin.isatty()):
        raise ValueError(f"{deed}? There is no terminal to ask on, so give --yes")
    print(printable(f"{deed}? This cannot be undone. [y/N] "), end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ValueError("nothing was changed")


def print_error(error: BaseException) -> None:
    """Prints why a command failed, with advice if the server is unreachable or wants a key."""
    advice = ""
    if isinstance(error, UnreachableError):
        advice = ". Is `orthoplex serve` running there? Name another server with --url"
        advice += ", or a folder with --data-dir"
    elif isinstance(error, AuthError):
        advice = ". The key is taken from ORTHOPLEX_API_KEY"
    elif isinstance(error, OSError) and error.filename:
        error = OSError(f"{error.filename}: {error.strerror}")
    note(f"orthoplex: {error}{advice}")


def print_json(value: Any) -> None:
    """Prints a result as indented JSON. It may hold NumPy values and integers of any length."""
    print(to_json(from_json(dumps_keeping_nan(value)), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: str = "") -> None:
    """Prints rows in columns. With no header, it is a list of names and values.

    `right` names the columns of numbers, which are set flush right, with commas between the names.
    """
    table = Table(box=None, pad_edge=False, show_header=bool(header))
    for name in header:
        table.add_column(name, justify="right" if name in right.split(",") else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell), overflow="fold") for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 1 << 24)  # a pipe gets whole lines
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())


def counted(count: int, noun: str) -> str:
    """A number with its noun, as "1 point" or "2,000 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def readable_size(count: float) -> str:
    """A number of bytes in the unit that suits it, as "1.5 MiB"."""
    units = ["bytes", "KiB", "MiB", "GiB", "TiB"]
    while count >= 1024 and len(units) > 1:
        count, units = count / 1024, units[1:]
    return f"{count:,.0f} bytes" if units[0] == "bytes" else f"{count:,.1f} {units[0]}"


@contextmanager
def showing_progress(title: str) -> Iterator[ShowProgress]:
    """Shows progress: a bar on a terminal, and elsewhere a line now and then."""
    if not sys.stderr.isatty():
        yield _line_by_line(title)
        return
    with progress.Progress(
        progress.TextColumn(title),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True, highlight=False, markup=False),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)

        def update(share: float | None, words: str) -> None:
            bar.update(task, total=None if share is None else 1, completed=share, description=words)

        yield update


def _line_by_line(title: str) -> ShowProgress:
    due = time.monotonic() + QUIET_SECONDS

    def update(share: float | None, words: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + QUIET_SECONDS
            note(f"{title}: {'' if share is None else f'{share:.0%} '}{words}".rstrip())

    return update
