"""Puts the routes together as one ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from .access import Guard
from .admission import Admission
from .catalog import Catalog
from .console import pages
from .errors import ApiError, quoted
from .qdrant.service import routers as qdrant_routers
from .routes import collections, health, points, search
from .routing import LeanRoute, Shortcut, refusal

SUMMARY = "A nearest-neighbour server: ask for a recall and get it."


def create_app(catalog: Catalog, guard: Guard, admission: Admission) -> ASGIApp:
    """Whatever must see every request wraps the result: queries skip FastAPI's middleware."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        yield {"guard": guard, "admission": admission, "catalog": catalog}  # a request's `state`

    app = FastAPI(
        title="Orthoplex",
        summary=SUMMARY,
        version=version("orthoplex"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        exception_handlers={404: _no_route, 405: _wrong_method},
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    routers = [part.router(catalog) for part in (collections, points, search, health)]
    routers += qdrant_routers(catalog)
    for router in routers:
        app.include_router(router)
    app.include_router(pages.router())
    routes = [route for router in routers for route in router.routes]
    return Shortcut(app, (r for r in routes if isinstance(r, LeanRoute) and r.name == "query"))


async def _no_route(request: Request, _: HTTPException) -> Response:
    path = quoted(request.scope["path"])
    message = f"there is no route {path}; /docs lists them"
    return refusal(ApiError("not_found", message), request.scope)


async def _wrong_method(request: Request, error: HTTPException) -> Response:
    message = f"{quoted(request.scope['path'])} does not take {request.method}"
    return refusal(ApiError("method_not_allowed", message), request.scope, error.headers)
