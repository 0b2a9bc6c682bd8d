"""A word is corrected only if no shard has it, and to the words of them all."""

from tests.database.query.test_fuzzy import *  # noqa: F403
