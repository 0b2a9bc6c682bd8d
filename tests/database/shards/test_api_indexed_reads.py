"""Random filters, facets and orders are merged rightly."""

from tests.database.query.test_indexed_reads import *  # noqa: F403

del test_reads_agree_with_plain_python_through_restarts  # noqa: F821
