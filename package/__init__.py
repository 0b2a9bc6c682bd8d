"""Nearest-neighbour search: `open` a database here, use a server with `Client`, or use an `Index`.

Each is imported when it is first asked for, since every command and worker imports this package.
"""

TYPE_CHECKING = False  # type checkers take it as true, and `typing` need not be imported
if TYPE_CHECKING:
    from .client import AsyncClient, Client
    from .client.local import open
    from .index import Index

    __version__: str

__all__ = ["AsyncClient", "Client", "Index", "__version__", "open"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in __all__:
            module = {"Index": ".index", "open": ".client.local"}.get(name, ".client")
            return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
