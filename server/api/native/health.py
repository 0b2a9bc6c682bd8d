"""Probes for an orchestrator, and metrics for Prometheus."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from ....storage.records import StorageError
from ...collections.catalog import Catalog
from ...collections.description import CollectionDescription
from ...errors import ApiError
from ...http.access import probe, public
from ...runtime import metrics
from ...runtime.health import lag_seconds
from ...runtime.threads import PROBING, on
from .answers.common import Health
from .declarations import new_router

SIZES_SECONDS = 1  # that /metrics waits for shards or SQL, before it repeats the last sizes


def router(catalog: Catalog, max_lag_seconds: float) -> APIRouter:
    """These routes are about the whole server, so they look at the catalog and take no gate."""
    routes = new_router("health")
    sizes: metrics.Sizes = {}

    @routes.get("/healthz", summary="Liveness")
    @public
    async def healthz() -> Health:
        """Answers for as long as the process runs."""
        return Health(status="ok")

    @routes.get("/readyz", summary="Readiness")
    @public
    async def readyz() -> Health:
        """Succeeds once no collection is loading, and while the lag is within its limit."""
        if reason := catalog.unreadiness():
            raise ApiError("not_ready", reason)
        if (lag := lag_seconds(catalog.vitals)) > max_lag_seconds:
            message = f"it was last level with the database {lag:.1f} seconds ago"
            raise ApiError("not_ready", f"{message}, and --max-lag-seconds is {max_lag_seconds:g}")
        return Health(status="ok")

    @routes.get("/metrics", summary="Metrics", response_class=PlainTextResponse)
    @probe
    async def get_metrics() -> Response:
        """Counts and sizes of all the workers, in Prometheus's text format."""
        nonlocal sizes
        with suppress(TimeoutError, StorageError):
            async with asyncio.timeout(SIZES_SECONDS):
                sizes = {each.name: _sizes(each) for each in await catalog.describe()}
        text = await on(PROBING, metrics.exposition, sizes, catalog.vitals)
        return Response(text, media_type=metrics.CONTENT_TYPE)

    return routes


def _sizes(of: CollectionDescription) -> list[float]:
    memory = of.index.memory_bytes, of.index.private_bytes, of.index.mapped_bytes
    return [of.count, of.version, *memory, of.index.drift, bool(of.activity.error)]
