"""Probes for an orchestrator, and metrics for Prometheus."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from .. import metrics
from ..access import public
from ..catalog import Catalog
from ..errors import ApiError
from ..models.answers import Health
from ..threads import READING, on
from .common import new_router


def router(catalog: Catalog) -> APIRouter:
    routes = new_router("health")

    @routes.get("/healthz", summary="Liveness")
    @public
    async def healthz() -> Health:
        """Answers for as long as the process runs."""
        return Health(status="ok")

    @routes.get("/readyz", summary="Readiness")
    @public
    async def readyz() -> Health:
        """Succeeds once every collection is loaded."""
        if reason := catalog.unreadiness():
            raise ApiError("not_ready", reason)
        return Health(status="ok")

    @routes.get("/metrics", summary="Metrics", response_class=PlainTextResponse)
    async def get_metrics() -> Response:
        """Counts and sizes of all the workers, in Prometheus's text format."""
        text = await on(READING, metrics.exposition, await catalog.describe())
        return Response(text, media_type=metrics.CONTENT_TYPE)

    return routes
