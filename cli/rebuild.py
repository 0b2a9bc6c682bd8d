"""`orthoplex rebuild`: builds a collection's index anew."""

from concurrent.futures import wait

from ..ingest.background import in_background
from . import flags
from .collections import describe
from .flags import JsonObject, json_object
from .parsing import command, option
from .target import Target, targeted
from .terminal import note, showing_progress

POLL_SECONDS = 0.25


@command
@flags.collection
@option("--index", type=json_object, metavar="JSON", help="new settings; '{}' has them all chosen")
@option("--no-wait", is_flag=True, help="return once the server has started on it")
@targeted
def run(name: str, index: JsonObject | None, no_wait: bool, target: Target, as_json: bool) -> None:
    if no_wait and target.is_local:
        note("With no server to go on with the rebuild, the command waits for it.")
        no_wait = False
    with target.connected() as client, showing_progress("Rebuilding") as update:
        # Only the request that waits can tell this rebuild's end and outcome from another's.
        answer = in_background(lambda: client.rebuild(name, index=index, wait=not no_wait))
        try:
            while not wait([answer], POLL_SECONDS).done:
                update(client.get_collection(name).index.progress, "")
        except KeyboardInterrupt:
            when = "starts again when the collection is next opened"
            note(f"The rebuild {when if target.is_local else 'goes on in the server'}.")
            raise
    describe(answer.result(), as_json)
