"""The web console at /console and the API reference at /docs."""
