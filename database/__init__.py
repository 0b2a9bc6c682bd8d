"""Collections, with no HTTP. `Database` opens them; docs/architecture.md explains the folders."""
