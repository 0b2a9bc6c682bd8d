"""The search engine. Arrays in, arrays out; no SQL, no HTTP."""
