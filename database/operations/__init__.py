"""Every operation of our own API, once for REST and for a call in the same process.

An operation is a coroutine that takes a `Gate`, the `Form` of its answer, and as it needs them a
collection's `name`, a `vector` or a `field`, and a `body` from requests/. Its docstring describes
it in the API's schema.
"""

from . import collections, models, points, schema, search, tuning
from .rendering import Operation

OPERATIONS: dict[str, Operation] = {
    name: getattr(module, name)
    for module in (collections, schema, points, search, tuning, models)
    for name in module.__all__
}
