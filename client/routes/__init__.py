"""Every route of the API, written once for both clients."""

from .collections import CollectionRoutes
from .points import PointRoutes
from .search import SearchRoutes
from .server import ServerRoutes


class Routes(CollectionRoutes, PointRoutes, SearchRoutes, ServerRoutes):
    """The methods that `Client` and `AsyncClient` share. `name` is always a collection's."""
