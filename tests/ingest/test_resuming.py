"""A load that is interrupted, or loses its server, ends with each point stored once."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from orthoplex.client import Client, NotFoundError
from orthoplex.ingest.background import in_background
from orthoplex.ingest.files.sources import Source
from orthoplex.ingest.loading.checkpoint import Checkpoint, SavedProgress
from tests.serving import ORTHOPLEX, PATIENCE, Server

VECTORS = np.random.default_rng(1).normal(size=(3000, 8)).astype(np.float32)
FLAGS = ["a.npy", "--batch-size", "10"]


@pytest.fixture(autouse=True)
def file(apart):
    np.save("a.npy", VECTORS)


@contextmanager
def under_way(client, name):
    """The command as a process that has stored some of the points."""
    command = [ORTHOPLEX, "ingest", *FLAGS, "--collection", name]
    with subprocess.Popen(
        [*command, "--url", client.url], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            while process.poll() is None:
                with suppress(NotFoundError):
                    if client.get_collection(name).count >= 50:
                        break
                time.sleep(0.005)
            yield process
        finally:
            process.kill()


def interrupt(client, name):
    with under_way(client, name) as process:
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130
    assert "The same command finishes the job" in message
    assert "Traceback" not in message


def assert_whole(client, name):
    assert client.get_collection(name).count == len(VECTORS)
    assert np.array_equal(client.get(name, range(len(VECTORS))).vectors, VECTORS)


@pytest.mark.long
def test_after_ctrl_c_the_same_command_sends_only_the_rest(ingest, client, name, tmp_path):
    interrupt(client, name)
    assert "Resuming" in ingest(*FLAGS).err
    assert_whole(client, name)
    assert client.get_collection(name).version <= 301  # one batch may have been sent twice
    assert not list((tmp_path / "cache").rglob("*.json"))


@pytest.mark.parametrize("change", ["drop", "delete"])
def test_it_starts_over_if_the_points_are_gone(ingest, client, name, change):
    interrupt(client, name)
    if change == "drop":
        client.drop_collection(name)
    else:
        client.delete(name, [0])
        client.delete(name, [1])
    assert "Resuming" not in ingest("a.npy").err
    assert_whole(client, name)


@pytest.mark.long
def test_a_load_outlasts_a_server_that_is_killed(tmp_path, name):
    with Server(tmp_path / "server") as server, Client(server.url) as client:
        with under_way(client, name) as process:
            server.kill()
            server.start()
            message = process.communicate(timeout=PATIENCE)[1]
        assert (process.returncode, "trying again" in message) == (0, True), message
        assert_whole(client, name)


def test_a_checkpoint_is_whole_at_every_moment(tmp_path):
    """Ctrl-C ends the process wherever the sending thread is."""
    checkpoint = Checkpoint([Source(tmp_path / "a.npy", "a")], "terms")
    mark = SavedProgress(1, 1, "0", "")
    checkpoint.save(mark)
    (path,) = (tmp_path / "cache").rglob("*.json")
    saving = in_background(lambda: [checkpoint.save(mark) for _ in range(300)])
    while not saving.done():
        assert SavedProgress(**json.loads(path.read_text())) == mark
