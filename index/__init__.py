"""The search engine. Arrays in, arrays out; no SQL, no HTTP.

Each of these imports only those before it: `kernels`, `memory`, `threads`, `vectors/`, `lsh/`,
`results`, `tuning`, `query`, `links/`, `view`, `snapshot`, `saving`, `analysis/`, `index`,
`sklearn`. The C++ is in `native/`.
"""

from .index import Index
from .results import Found
from .tuning import Tuned

__all__ = ["Found", "Index", "Tuned"]
