#!/usr/bin/env python3
"""`orthoplex ingest`, for any Python: one without the package hands over to the clone's .venv."""

import os
import sys
from pathlib import Path

try:
    from orthoplex.cli.main import main
except ImportError:
    command = Path(__file__).resolve().parent.parent / ".venv" / "bin" / "orthoplex"
    if not command.exists():
        sys.exit("orthoplex is not installed. Run scripts/setup first, or: pip install .")
    os.execv(command, [str(command), "ingest", *sys.argv[1:]])

sys.exit(main(["ingest", *sys.argv[1:]]))
