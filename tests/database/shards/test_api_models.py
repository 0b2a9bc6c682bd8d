"""Texts are embedded and reranked by the front server, from what the shards send it."""

import pytest

import orthoplex
from tests.database.models.conftest import endpoint, flags_for, name, running_endpoint  # noqa: F401
from tests.database.models.test_filling import (  # noqa: F401
    test_it_shows_progress_and_stores_no_vector_of_a_text_that_has_changed,
)
from tests.database.models.test_queries import (  # noqa: F401
    loaded,
    test_q_is_its_embedding_and_its_words_fused,
    test_rerank_reads_another_field_and_puts_points_without_it_last,
)
from tests.database.models.test_writes import (  # noqa: F401
    test_an_edit_of_the_field_embeds_again_and_no_other_edit_does,
    test_others_read_and_write_while_a_write_is_embedded,
    test_unchanged_text_is_not_embedded_again,
    using,
)


@pytest.fixture(scope="module")
def db(server, api, running_endpoint, tmp_path_factory):  # noqa: F811
    flags = flags_for(running_endpoint)
    with (
        server.front(tmp_path_factory.mktemp("front"), 4, *flags) as front,
        orthoplex.Client(front.url) as client,
    ):
        yield client
