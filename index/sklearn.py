"""The graph of nearest neighbours as a scikit-learn transformer. It needs the extra `sklearn`."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .index import Index
from .lsh.settings import check_integer
from .query import check_chance

try:
    from joblib import effective_n_jobs  # type: ignore[import-untyped]
    from scipy import sparse
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        f"{__name__} needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn"
    ) from error

__all__ = ["KNeighborsTransformer"]

METRICS = {  # scikit-learn's names, and ours
    "euclidean": "l2",
    "l2": "l2",
    "cosine": "cosine",
    "manhattan": "l1",
    "cityblock": "l1",
    "l1": "l1",
}


class KNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns points into a sparse matrix with a row for each, which holds its nearest neighbours.

    It stands in for scikit-learn's class of this name, before an estimator that takes
    `metric="precomputed"`, and finds on average at least `recall` of the true neighbours.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        mode: str = "distance",
        metric: str = "euclidean",
        recall: float = 0.95,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.recall = recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Indexes the points, in `index_`. `y` is ignored."""
        self._row_length()
        check_chance("recall", self.recall)
        if not isinstance(self.metric, str) or self.metric not in METRICS:
            raise ValueError(f"metric must be one of {', '.join(METRICS)}, not {self.metric!r}")
        points, threads = validate_data(self, X, dtype=np.float32), effective_n_jobs(self.n_jobs)
        seed: Any = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        index = Index(points.shape[1], METRICS[self.metric], seed=seed)
        index.add(points, threads)  # links would take longer to make than they save in one graph
        self.index_ = index
        self.n_samples_fit_ = self._n_features_out = len(index)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """A CSR matrix with a column for each fitted point. A row's entries are nearest first."""
        check_is_fitted(self)
        queries = validate_data(self, X, dtype=np.float32, reset=False)
        if (k := self._row_length()) > self.n_samples_fit_:
            raise ValueError(
                f"n_neighbors = {self.n_neighbors} needs {k} fitted points, "
                f"but n_samples_fit = {self.n_samples_fit_}"
            )
        found = self.index_.search(queries, k, self.recall, effective_n_jobs(self.n_jobs))
        values = found.distances.ravel() if self.mode == "distance" else np.ones(found.rows.size)
        wants_arrays = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if wants_arrays else sparse.csr_matrix)(
            (values, found.rows.ravel(), k * np.arange(len(queries) + 1)),
            shape=(len(queries), self.n_samples_fit_),
        )

    def _row_length(self) -> int:
        """As in scikit-learn, distances come with one more: a fitted point is its own nearest."""
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f"mode must be 'distance' or 'connectivity', not {self.mode!r}")
        return check_integer("n_neighbors", self.n_neighbors, 1, 2**31) + (self.mode == "distance")
