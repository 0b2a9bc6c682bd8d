"""Waits for the work that a database does in the background."""

import time

from orthoplex.client.blocking import BlockingRoutes

CALM_LOOKS, LOOK_SECONDS = 8, 0.25  # together longer than the pause that ends a bulk load


def until_linked(client: BlockingRoutes, *names: str) -> None:
    calm = 0
    while calm < CALM_LOOKS:
        time.sleep(LOOK_SECONDS)
        indexes = [client.get_collection(name).index for name in names]
        calm = calm + 1 if all(x.state == "ready" and x.linking is None for x in indexes) else 0
