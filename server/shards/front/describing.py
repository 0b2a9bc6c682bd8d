"""One description of a collection, from each shard's of its share."""

from collections.abc import Sequence
from itertools import zip_longest
from statistics import fmean

from ...api.native.answers import CollectionInfo


def combined(shares: Sequence[CollectionInfo], count: int, version: int) -> CollectionInfo:
    """Each shard chooses the settings that were left out; these are the fullest one's."""
    fullest, indexes = max(shares, key=lambda share: share.count), [s.index for s in shares]
    reason = next((index.reason for index in indexes if index.reason), None)
    progress = fmean(1.0 if index.progress is None else index.progress for index in indexes)
    loading = any(index.state == "loading" for index in indexes)
    buckets = zip_longest(*(index.bucket_sizes for index in indexes), fillvalue=0)
    index = fullest.index.model_copy(
        update={
            "state": "loading" if loading else "rebuilding" if reason else "ready",
            "progress": progress if reason else None,
            "reason": reason,
            "error": next((index.error for index in indexes if index.error), None),
            "segments": sum(index.segments for index in indexes),
            "tail": sum(index.tail for index in indexes),
            "deleted": sum(index.deleted for index in indexes),
            "memory_bytes": sum(index.memory_bytes for index in indexes),
            "drift": max(index.drift for index in indexes),
            "bucket_sizes": [*map(sum, buckets)],
            "largest_bucket": max(index.largest_bucket for index in indexes),
            "shards": len(shares),
        }
    )
    return fullest.model_copy(update={"count": count, "version": version, "index": index})
