"""`python -m orthoplex.client` is the `orthoplex` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
