"""What one request may ask for. docs/api.md lists these for users."""

MAX_DIM = 16_384
MAX_K = 10_000
MAX_BATCH = 10_000  # points, ids or queries in a request
MAX_ID_BYTES = 512
MAX_METADATA_BYTES = 1 << 20
MAX_EDIT_BYTES = 1 << 30  # of all the metadata that one edit writes
MAX_NESTING = 32
MAX_NAME_LENGTH = 128
NAME_PATTERN = r"^[A-Za-z0-9._-]+$"
MAX_VERSION = 2**63 - 1

MAX_VALUES = 2_500_000  # in a part of a body that is parsed whole
MAX_FILTER_CONDITIONS = 10_000  # each may be a pass over an index
MAX_FILTER_FIELDS = 256  # each may be a pass over all metadata
MAX_PAIRS = 1_000_000
MAX_HITS = 10_000_000  # of all the queries in a batch: 10,000 queries at k = 1,000
MAX_ANSWER_BYTES = 1 << 30  # an answer is put together in memory

MAX_VECTOR_NAMES = 64  # of a collection; each has an index of its own
MAX_VECTOR_NAME_LENGTH = 200  # as in Qdrant
MAX_SPARSE_ENTRIES = 1 << 17  # in one vector: more than any model's vocabulary fills
MAX_MULTI_NUMBERS = 1 << 20  # in one value, as in Qdrant
MAX_TEXT_SETTINGS = 256  # fields of a collection that have their own
MAX_TEXT_FIELDS = 16  # in one search; each may need an index
MAX_TEXT_LENGTH = 1 << 16  # characters of the words in a search or a condition
MAX_POLYGON_CORNERS = 10_000  # each is a pass over the places near it
MAX_SEARCHES = 256  # that one query holds, at any depth
MAX_SEARCH_DEPTH = 64  # of searches inside searches, as in Qdrant
MAX_EXAMPLES = 1000  # in one recommendation
MAX_FORMULA_TERMS = 1000  # each is a pass over the points to score
MAX_FORMULA_DEPTH = 64  # a deeper one would overflow the stack on its way to the shards
MAX_MMR_CANDIDATES = 16_384  # as in Qdrant
MAX_FIELD_PATHS = 10_000  # that `fields` describes
MAX_EXPIRY_SECONDS = 10**10  # about 317 years
