"""The choice among the builds of the kernels."""

import os
import subprocess
import sys

import pytest

from orthoplex.index import kernels


@pytest.mark.parametrize("name", [*kernels.SUPPORTED, "neon9"])
def test_a_variable_forces_the_instruction_set(name):
    code = "from orthoplex.index.kernels import native; print(native.__name__)"
    env = os.environ | {"ORTHOPLEX_KERNELS": name}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    if name in kernels.SUPPORTED:
        assert run.stdout == f"orthoplex.index._{name}\n"
    else:
        assert "ORTHOPLEX_KERNELS is 'neon9'; this CPU runs portable" in run.stderr
