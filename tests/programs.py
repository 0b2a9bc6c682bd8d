"""Programs that some tests drive, and that a user's machine may lack."""

import os
import shutil

import pytest


def program(*names):
    """The path of the first that is installed. With none the test skips, or in CI fails."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    lacking(f"none of {', '.join(names)} is installed")


def lacking(why):
    """Skips the test, or in CI fails it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
