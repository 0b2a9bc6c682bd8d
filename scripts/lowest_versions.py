#!/usr/bin/env python3
"""Prints each dependency in pyproject.toml, pinned to the lowest version that is allowed there.

The arguments name the extras to include. `scripts/test --lowest` installs what is printed.
"""

import sys
import tomllib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet


def lowest(dependency: str) -> str:
    """'uvicorn>=0.30,<0.59' gives 'uvicorn==0.30'. Extras and markers are kept."""
    requirement = Requirement(dependency)
    bounds = [part.version for part in requirement.specifier if part.operator in (">=", "==", "~=")]
    if len(bounds) != 1:
        sys.exit(f"pyproject.toml: give {dependency!r} one lower bound, with >=")
    requirement.specifier = SpecifierSet(f"=={bounds[0]}")
    return str(requirement)


def of_extras(extras: dict[str, list[str]], names: Iterable[str]) -> Iterator[str]:
    for dependency in chain.from_iterable(extras[name] for name in names):
        requirement = Requirement(dependency)
        is_own = requirement.name == "orthoplex"
        yield from of_extras(extras, requirement.extras) if is_own else [dependency]


if __name__ == "__main__":
    text = (Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    optional = [*of_extras(project["optional-dependencies"], sys.argv[1:])]
    print("\n".join(map(lowest, project["dependencies"] + optional)))
