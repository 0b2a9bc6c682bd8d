"""Waits for the work that a database does in the background."""

import time

from orthoplex.client.blocking import BlockingRoutes

LOOK_SECONDS = 0.1
CALM_SECONDS = 2  # longer than the pause after which a load is taken to be over


def until_linked(client: BlockingRoutes, *names: str, calm_seconds: float = CALM_SECONDS) -> None:
    since: float | None = None
    while True:
        for index in (client.get_collection(name).index for name in names):
            if index.error:
                raise RuntimeError(index.error)
            if index.state != "ready" or index.linking is not None:
                since = None
        if since is None:
            since = time.monotonic()
        elif time.monotonic() - since >= calm_seconds:
            return
        time.sleep(LOOK_SECONDS)
