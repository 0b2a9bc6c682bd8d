"""A pool keeps nothing of work that is over."""

import gc
import weakref

import pytest

from orthoplex.database.runtime.pools import Pool, TimeSharing, Turns
from tests.rest import eventually


class Body:
    pass


@pytest.mark.parametrize(
    "make", [lambda: Pool("test", 1), lambda: TimeSharing("test", 1, Turns(1))]
)
def test_what_a_failed_job_held_is_freed_without_the_cycle_collector(make):
    def refuse(body):
        raise ValueError("refused")

    body = Body()
    held = weakref.ref(body)
    gc.disable()
    try:
        assert isinstance(make().submit(refuse, body).exception(), ValueError)
        del body
        eventually(lambda: held() is None)
    finally:
        gc.enable()
