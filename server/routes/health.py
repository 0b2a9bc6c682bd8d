"""Probes for an orchestrator."""

from fastapi import APIRouter

from ..access import public
from ..catalog import Catalog
from ..errors import ApiError
from ..models.answers import Health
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
        if loading := catalog.loading():
            raise ApiError("not_ready", f"collections still loading: {len(loading)}")
        return Health(status="ok")

    return routes
