"""What a snapshot holds of text is used only under the rules that made it."""

from contextlib import closing

import pytest

from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.query.lookup import Count
from orthoplex.database.query.ranking.by_text import ByText
from orthoplex.database.query.search.pipeline import Search
from orthoplex.database.query.search.tree import Ranking
from orthoplex.database.text import analysis
from orthoplex.database.text.field import TextField
from orthoplex.storage.records import Batch
from tests.database.in_process import put, read, replica_of
from tests.rest import clustered


def found(replica):
    """The best hit for C++, and how many points a filter for it passes."""
    ranking = Ranking(ByText({TextField(("s",), analysis.Analyser()): "C++"}))
    count = Count(parse_filter({"s": {"$text": "C++"}}))
    return read(replica.state, Search(ranking, 1)).hits.points.ids, read(replica.state, count)


def test_only_the_text_is_read_again_under_other_rules(sqlite_location, tmp_path, caplog):
    folder, rules = tmp_path / "snapshots", analysis._rules
    with closing(sqlite_location.open()) as store:
        store.create("c", 4, "l2", {})
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(analysis, "RULES", 1)  # which were those of Qdrant's default tokenizer
            patch.setattr(analysis, "_rules", lambda analyser: rules(analyser.with_tokenizer))
            earlier = replica_of(store, folder=folder)
            put(earlier, Batch(["a", "b"], clustered(2, 4), [b'{"s":"C"}', b'{"s":"in C++"}']))
            assert found(earlier) == (["a"], 2)
            earlier.save(wait=True)
            assert replica_of(store, folder=folder).state.rows.log.texts.fields

        caplog.clear()
        with caplog.at_level("INFO", "orthoplex"):
            assert found(replica_of(store, folder=folder)) == (["b"], 1)
        assert "loaded 'c' from its snapshot" in caplog.text
