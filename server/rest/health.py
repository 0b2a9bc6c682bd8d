"""Probes for an orchestrator, and metrics for Prometheus."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from ...database.collections.catalog import Catalog
from ...database.collections.gauges import Gauges
from ...database.errors import ApiError
from ...database.runtime import metrics
from ...database.runtime.health import lag_seconds
from ...database.runtime.threads import PROBING, on
from ..access import probe, public
from .answers.common import Health
from .declarations import new_router


def router(catalog: Catalog, max_lag_seconds: float) -> APIRouter:
    """These routes are about the whole server, so they look at the catalog and take no gate."""
    routes = new_router("health")
    gauges = Gauges(catalog)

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
        text = await on(PROBING, metrics.exposition, await gauges.read(), catalog.vitals)
        return Response(text, media_type=metrics.CONTENT_TYPE)

    return routes
