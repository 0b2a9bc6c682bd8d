"""Each kind of ranking is merged. The front server alone chooses how deep to search."""

from tests.database.query.test_hybrid import *  # noqa: F403

del test_a_bad_query_is_refused_with_its_cause  # noqa: F821
del test_the_best_hit_is_the_same_for_few_hits_as_for_more  # noqa: F821
del test_grouping_by_a_unique_field_changes_no_order  # noqa: F821
