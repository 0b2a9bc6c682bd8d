"""The edges of a merge. test_agreement.py has each metric, and queries that travel together."""

from tests.database.query.test_search import *  # noqa: F403

del test_queries_that_arrive_together_each_get_their_own_answer  # noqa: F821
del test_exact_answers_have_the_metrics_distances  # noqa: F821
