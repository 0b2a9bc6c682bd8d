"""Turns off what mem0 and Haystack would report, before a test imports them."""

import os
import tempfile

MEM0_FOLDER = tempfile.TemporaryDirectory()  # importing mem0 would make one in the user's home

os.environ.update(
    MEM0_TELEMETRY="false",
    MEM0_DIR=MEM0_FOLDER.name,
    HAYSTACK_TELEMETRY_ENABLED="false",
    HF_HUB_OFFLINE="1",
)


def pytest_unconfigure():
    MEM0_FOLDER.cleanup()
