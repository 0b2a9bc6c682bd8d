"""The long checks of what docs/operations.md promises."""
