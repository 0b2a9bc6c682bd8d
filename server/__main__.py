"""`python -m orthoplex.server`: the same as `orthoplex serve`."""

import sys

from .commands.parser import Parser
from .commands.serve import add_arguments, run

if __name__ == "__main__":
    parser = Parser(prog="python -m orthoplex.server", description="Serve.")
    add_arguments(parser)
    sys.exit(run(parser.parse_args()))
