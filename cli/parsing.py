"""Click, with what it lacks: flags that take a list, flags that exclude others, and a guard.

Commands take `command`, `option` and `argument` from here, so that every value passes the check
in passwords.py.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.core import ParameterSource

from ..server.options import from_environment
from .passwords import misplacement

Run = Callable[..., int | None]  # a command's function, which may return an exit status
Flag = Callable[[Run], Run]

FLAG = re.compile(r"--?[^\d. ][^ =]*(=.*)?", re.DOTALL)  # not -, a negative number or a sentence


class Guarded(click.Parameter):
    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        if fault := misplacement(ctx, self, value):
            raise click.BadParameter(fault, ctx, self)
        return super().type_cast_value(ctx, value)


class Argument(Guarded, click.Argument):
    pass


class Option(Guarded, click.Option):
    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        return from_environment(self.envvar) if isinstance(self.envvar, str) else None


class ListOption(Option):
    """It takes every word up to the next flag, as in `--id a b c`, and may repeat."""

    def __init__(self, names: Sequence[str], **details: Any) -> None:
        super().__init__(names, multiple=True, **details)


class Switch(Option):
    """It takes on or off, and is on if it is given bare."""

    def __init__(self, names: Sequence[str], **details: Any) -> None:
        super().__init__(names, type=bool, is_flag=False, flag_value="on", **details)


class Command(click.Command):
    allow_extra_args = True  # for `parse_args` to refuse, without showing them

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = {name: p for p in self.params if isinstance(p, Option) for name in p.opts}
        words, flag, taken = list[str](), None, 0
        for word in args:
            if not FLAG.fullmatch(word):
                words += flag.opts[:1] if isinstance(flag, ListOption) and taken else []
                taken += 1
            elif flag and taken < flag.nargs and not (flag.is_flag or isinstance(flag, Switch)):
                # Click would take this flag for it, as in `--id-prefix $EMPTY --dry-run`.
                raise click.BadParameter("it lacks a value", ctx, flag)
            else:
                flag, taken = flags.get(word), 0
            words.append(re.sub(r"^(-\w)=", r"\1", word) if word[:2] in flags else word)  # -k=3
        if strays := " ".join(super().parse_args(ctx, words)):
            raise click.BadOptionUsage(strays, f"unrecognized arguments: {strays}", ctx)
        return []


command = click.command(cls=Command)


def option(*names: str, cls: type[Option] = Option, **details: Any) -> Flag:
    return click.option(*names, cls=cls, **details)


def repeated(*names: str, help: str, **details: Any) -> Flag:
    return option(*names, multiple=True, help=f"{help}; may repeat", **details)


def argument(name: str, **details: Any) -> Flag:
    return click.argument(name, cls=Argument, **details)


def at_most_one(*flags: str) -> None:
    if len(given := _given(flags)) > 1:
        raise click.UsageError(f"{given[0]} cannot go with {given[1]}")


def at_least_one(*flags: str) -> None:
    if not _given(flags):
        raise click.UsageError(f"one of {' '.join(flags)} is required")


def _given(flags: tuple[str, ...]) -> list[str]:
    ctx = click.get_current_context()
    sources = {p.opts[-1]: ctx.get_parameter_source(p.name or "") for p in ctx.command.params}
    return [flag for flag in flags if sources[flag] is ParameterSource.COMMANDLINE]
