"""The bodies of answers.

Those that carry points are written by `rendering`, which splices stored JSON in unparsed. For
them these classes are the schema, and the tests hold the two together.
"""
