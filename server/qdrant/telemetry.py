"""Qdrant's `/telemetry`, as far as we have the facts. It is only ever answered, and never sent."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from fastapi import APIRouter

from ...database.collections.gate import Gate
from ...database.database import Database
from ...database.runtime.threads import PROBING
from ..access import probe
from ..admission import Target
from ..options import Options
from .envelope import GRPC
from .routing import QdrantRoute
from .service import QDRANT_VERSION

DURATIONS = "orthoplex_request_duration_seconds"


class _AnyDetail(QdrantRoute):
    async def take_url(self, target: Target, gate: Gate) -> None:
        """The answer names no collection, so `anonymize` and `details_level` change nothing."""


def router(database: Database, options: Options) -> APIRouter:
    routes = APIRouter(route_class=_AnyDetail, include_in_schema=False)
    started = datetime.now(UTC).isoformat().replace("+00:00", "Z")
    app = {"name": "orthoplex", "version": QDRANT_VERSION, "startup": started}

    @routes.get("/telemetry")
    @probe
    async def telemetry() -> object:
        return {
            "id": UUID(int=database.catalog.siblings.server),
            "app": app | {"jwt_rbac": bool(options.api_key)},
            "collections": {"number_of_collections": len(database.catalog.held)},
            "cluster": {"enabled": False},
            "requests": await database.runtime.threads.on(PROBING, _requests, database),
        }

    return routes


def _requests(database: Database) -> object:
    """By route and status, how many there have been and how long they took."""
    found: dict[str, Any] = {
        api: defaultdict(lambda: defaultdict(dict)) for api in ("rest", "grpc")
    }
    for metric in database.runtime.metrics.counts(database.vitals):
        for name, labels, value, *_ in metric.samples if metric.name == DURATIONS else ():
            route = labels["route"]
            api, key = (
                ("grpc", route)
                if route.startswith(GRPC)
                else ("rest", f"{labels['method']} {route}")
            )
            if name.endswith("_count"):
                found[api][key][labels["status"]]["count"] = int(value)
            elif name.endswith("_sum"):
                found[api][key][labels["status"]]["total_duration_micros"] = round(1e6 * value)
    return {api: {"responses": responses} for api, responses in found.items()}
