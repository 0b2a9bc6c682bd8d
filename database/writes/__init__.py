"""The kinds of write. Each becomes one batch, which is committed whole or not at all."""
