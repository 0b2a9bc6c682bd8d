"""The HTTP client, the file readers and the `orthoplex` command."""
