"""The shards load what is restored."""

from tests.server.qdrant.test_snapshots import (  # noqa: F401
    filled,
    test_it_recovers_from_its_own_by_any_usual_location,
)
