"""One description of a collection, from each shard's of its share."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from statistics import fmean

from ...collections.description import Activity, CollectionDescription, IndexSizes, VectorSizes


def combined(
    shares: Sequence[CollectionDescription], count: int, version: int
) -> CollectionDescription:
    """Each shard chooses the settings that were left out; these are the fullest one's."""
    shares = sorted(shares, key=lambda share: -share.count)
    return replace(
        shares[0],
        count=count,
        version=version,
        activity=_activity([share.activity for share in shares]),
        index=_sizes([share.index for share in shares]),
        vectors={name: _vector_sizes(shares, name) for name in shares[0].vectors},
        tuned=max(
            (s.tuned for s in shares), key=lambda t: sum(bool(e.withdrawn) for e in t.values())
        ),
    )


def _vector_sizes(shares: Sequence[CollectionDescription], name: str) -> VectorSizes:
    found = [share.vectors[name] for share in shares if name in share.vectors]
    return VectorSizes(*map(sum, zip(*found, strict=True)))


def _activity(shares: Sequence[Activity]) -> Activity:
    reason = next((share.reason for share in shares if share.reason), None)
    progress = fmean(1.0 if share.progress is None else share.progress for share in shares)
    loading = any(share.state == "loading" for share in shares)
    linking = [share.linking for share in shares if share.linking is not None]
    return Activity(
        state="loading" if loading else "rebuilding" if reason else "ready",
        progress=progress if reason else None,
        reason=reason,
        error=next((share.error for share in shares if share.error), None),
        linking=1 - sum(1 - each for each in linking) / len(shares) if linking else None,
    )


def _sizes(shares: Sequence[IndexSizes]) -> IndexSizes:
    buckets = zip_longest(*(share.bucket_sizes for share in shares), fillvalue=0)
    return IndexSizes(
        settings=shares[0].settings,
        segments=sum(share.segments for share in shares),
        tail=sum(share.tail for share in shares),
        linked=sum(share.linked for share in shares),
        deleted=sum(share.deleted for share in shares),
        memory_bytes=sum(share.memory_bytes for share in shares),
        private_bytes=sum(share.private_bytes for share in shares),
        mapped_bytes=sum(share.mapped_bytes for share in shares),
        drift=max(share.drift for share in shares),
        bucket_sizes=[*map(sum, buckets)],
        largest_bucket=max(share.largest_bucket for share in shares),
    )
