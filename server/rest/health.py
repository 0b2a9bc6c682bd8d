"""Probes for an orchestrator, and metrics for Prometheus."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from ...database.database import Database
from ...database.errors import ApiError
from ...database.runtime.health import lag_seconds
from ...database.runtime.metrics import CONTENT_TYPE
from ...database.runtime.threads import PROBING
from ..access import probe, public
from ..admission import Admission, Target
from ..gauges import Gauges
from ..http.responses import Json
from ..http.routing import LeanRoute
from .routes import MEANINGS, REFERRED, new_router

# Left to itself, FastAPI would describe every answer of a route as plain text.
FAILING: dict[int | str, dict[str, Any]] = {503: {"description": MEANINGS[503]} | REFERRED}
PROBED = FAILING | {200: {"content": {"application/json": {"schema": {"type": "object"}}}}}


class ProbeRoute(LeanRoute):
    """Succeeds in Qdrant's plain words, or in JSON for a request that speaks JSON."""

    async def answer(self, admission: Admission, target: Target, *more: Any) -> Response:
        response = await super().answer(admission, target, *more)
        types = target.headers.get(b"accept", b"") + target.headers.get(b"content-type", b"")
        is_json = response.status_code == 200 and b"application/json" in types
        return Json(b'{"status":"ok"}') if is_json and self.policy.access == "public" else response


def router(database: Database, max_lag_seconds: float) -> APIRouter:
    """These routes are about the whole server, so they look at the database and take no gate."""
    routes = new_router("health", route_class=ProbeRoute)
    gauges = Gauges(database.catalog)

    @routes.get("/healthz", summary="Liveness", response_class=PlainTextResponse, responses=PROBED)
    @public
    async def healthz() -> Response:
        """Answers for as long as the process runs."""
        return PlainTextResponse("healthz check passed")

    @routes.get("/readyz", summary="Readiness", response_class=PlainTextResponse, responses=PROBED)
    @public
    async def readyz() -> Response:
        """Succeeds once no collection is loading, and while the lag is within its limit."""
        database.require_ready()
        if (lag := lag_seconds(database.vitals)) > max_lag_seconds:
            message = f"it was last level with the database {lag:.1f} seconds ago"
            raise ApiError("not_ready", f"{message}, and --max-lag-seconds is {max_lag_seconds:g}")
        return PlainTextResponse("all shards are ready")

    @routes.get("/metrics", summary="Metrics", response_class=PlainTextResponse, responses=FAILING)
    @probe
    async def get_metrics() -> Response:
        """Counts and sizes of all the workers, in Prometheus's text format."""
        threads, metrics, _ = database.runtime
        text = await threads.on(PROBING, metrics.exposition, await gauges.read(), database.vitals)
        return Response(text, media_type=CONTENT_TYPE)

    return routes
