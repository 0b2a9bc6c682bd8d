"""A view that holds some points, for tests that need more than `Index` shows."""

from orthoplex.index.lsh.settings import Settings
from orthoplex.index.vectors.checks import DTYPES
from orthoplex.index.view import View


def built(points, metric="l2", settings=None):
    dtype = points.dtype if points.dtype in DTYPES else "float32"
    return View.empty(points.shape[1], metric, settings or Settings(), dtype).updated(points)
