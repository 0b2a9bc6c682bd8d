import threading
import time

import pytest

from orthoplex.index.threads import each


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_results_come_in_order(count):
    assert each(lambda item: -item, range(count), 3) == [-item for item in range(count)]


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_on_any_thread_is_raised_and_ends_the_rest(in_the_caller):
    caller, begun = threading.current_thread(), []
    both = threading.Barrier(2, timeout=30)

    def work(item):
        begun.append(item)
        if item < 2:
            both.wait()
        if (threading.current_thread() is caller) == in_the_caller:
            raise KeyError(item)
        time.sleep(0.01)

    with pytest.raises(KeyError):
        each(work, range(1000), 2)
    assert len(begun) < 1000
