"""Makes one generator a plain method of `Client` and a coroutine method of `AsyncClient`."""

import functools
from collections.abc import Callable, Coroutine
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, overload

from .exchange import Steps

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Other = TypeVar("Other")


class BlockingClient(Protocol):
    def _run(self, steps: Steps[Other]) -> Other: ...


class AwaitingClient(Protocol):
    async def _run(self, steps: Steps[Other]) -> Other: ...


class operation(Generic[Arguments, Result]):
    """Decorates a generator of `Steps`. The client's `_run` carries them out at each call."""

    def __init__(self, steps: Callable[Concatenate[Any, Arguments], Steps[Result]]) -> None:
        @functools.wraps(steps)
        def blocking(client: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            return client._run(steps(client, *args, **kwargs))

        @functools.wraps(steps)
        async def awaiting(client: Any, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            return await client._run(steps(client, *args, **kwargs))

        self._blocking = blocking
        self._awaiting = awaiting

    @overload
    def __get__(self, client: None, owner: type) -> Self: ...

    @overload
    def __get__(
        self, client: AwaitingClient, owner: type
    ) -> Callable[Arguments, Coroutine[Any, Any, Result]]: ...

    @overload
    def __get__(self, client: BlockingClient, owner: type) -> Callable[Arguments, Result]: ...

    def __get__(self, client: Any, owner: type) -> Any:
        method = self._awaiting if getattr(owner, "_is_async", False) else self._blocking
        return method if client is None else MethodType(method, client)
