"""The keys of a collection's `properties`. Databases and backups hold them, so none may change."""

VECTORS = "vectors"  # by name: `kind`, `part`, and `dim`, `metric` and `dtype`, or `idf`
DTYPE = "dtype"  # here of the unnamed vector, and in `VECTORS` of a named one. Absent for float32
VECTOR_SETTINGS = "qdrant_vectors"  # by a vector's `part`: its `datatype`, `on_disk` and the like
UNNAMED_ALIAS = "qdrant_vector_name"  # a name that the unnamed vector also answers to
UNNAMED_DROPPED = "unnamed_dropped"  # true once it has been dropped, though `dim` stays
NAMELESS = "qdrant_nameless"  # the name given to a multi vector that was declared with none
EMBEDS = "embeds"  # by a vector's name, with "" for the unnamed: the members of an `Embed`

INDEXES = "qdrant_indexes"  # by a field's key: the type and parameters of its declared index
TEXT = "text"  # by field: the text settings in force
OWN_TEXT = "own_text"  # fields that have settings of their own, equal to those of their text index

SETTINGS = "qdrant_settings"  # all that were sent to Qdrant's API, by group
EXPIRY = "expiry"  # the `field` that holds each point's time, and `after_seconds`
TUNINGS = "tunings"  # by a vector's `part`: its `Tuning`
