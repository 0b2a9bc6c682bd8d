"""`orthoplex tune`."""

import numpy as np

from tests.cli.test_commands import VECTORS, on_points  # noqa: F401


def test_tune_takes_a_file_or_the_live_queries_and_can_be_undone(on_points, client, name):  # noqa: F811
    assert "no recent query" in on_points("tune").err
    client.query_batch(name, VECTORS[:30] + 0.5)
    assert "for k = 10 and recall 0.95, to 30 vectors" in on_points("tune").out
    np.save("queries.npy", VECTORS[:60] + 0.5)
    tuned = on_points("tune", "--queries", "queries.npy", "-k", 5, "--recall", 0.9, "--json").json
    assert (tuned["queries"], tuned["k"], tuned["target"]) == (60, 5, 0.9)
    assert tuned == on_points("collections", "--json").json["index"]["tuned"]
    assert "to 60 vectors" in on_points("collections").out
    assert "takes no --queries" in on_points("tune", "--off", "--queries", "queries.npy").err
    assert on_points("tune", "--off", "--json").json["index"]["tuned"] is None
