"""Sends the requests that schemathesis makes for one operation. `--examples` says how many."""

from collections import Counter

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode


def fuzz(server, operation, collection, examples, checks, modes=tuple(GenerationMode)):
    """Returns how often each status came. Four requests in five name that collection."""
    statuses = Counter()
    modes = modes if operation.body else [GenerationMode.POSITIVE]

    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes]))
    def send(case):
        if "name" in (case.path_parameters or ()) and statuses.total() % 5 != 4:
            case.path_parameters["name"] = collection
        statuses[case.call_and_validate(server.url, checks=checks).status_code] += 1

    send()
    return statuses
