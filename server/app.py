"""Puts the routes together as one ASGI application."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from ..database.database import Database
from ..database.errors import ApiError, quoted
from .admission import Admission
from .console import pages
from .http.access_log import AccessLog
from .http.responses import error_response
from .http.routing import LeanRoute, Router
from .options import Options
from .qdrant import envelope, telemetry
from .qdrant.service import ROUTERS as QDRANT_ROUTERS
from .rest import backups, health
from .rest import routes as rest

SUMMARY = "A nearest-neighbour server: ask for a recall and get it."
KEY_HEADERS = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "api-key": {"type": "apiKey", "in": "header", "name": "api-key"},
}


class _KeyedApi(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        document["components"]["securitySchemes"] = KEY_HEADERS
        document["security"] = [{}, *({name: []} for name in KEY_HEADERS)]  # {}: it may have no key
        return document


def create_app(database: Database, options: Options) -> ASGIApp:
    """Whatever must see every request wraps the result: most skip FastAPI's middleware."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with database.on_event_loop():  # what is yielded becomes each request's `state`
            yield {"admission": Admission(database, options), "router": lean}

    app = _KeyedApi(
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
    routers = rest.routers()
    routers.append(backups.routes)
    routers.append(health.router(database, options.max_lag_seconds))
    routers += [telemetry.router(database, options), *QDRANT_ROUTERS]
    for router in routers:
        app.include_router(router)
    app.include_router(pages.router())
    routes = [route for router in routers for route in router.routes]
    lean = Router(app, (route for route in routes if isinstance(route, LeanRoute)))
    return _wrapped(lean, options)


def _wrapped(app: ASGIApp, options: Options) -> ASGIApp:
    """Each layer costs every request something, so it is there only if it was asked for."""
    if options.allow_origins:
        app = CORSMiddleware(app, options.allow_origins, ["*"], ["*"], expose_headers=["*"])
    return AccessLog(app) if options.access_log else app


async def _no_route(request: Request, _: HTTPException) -> Response:
    path = quoted(request.scope["path"])
    message = f"there is no route {path}; /docs lists them"
    return _refusal(ApiError("not_found", message), request)


async def _wrong_method(request: Request, error: HTTPException) -> Response:
    message = f"{quoted(request.scope['path'])} does not take {request.method}"
    return _refusal(ApiError("method_not_allowed", message), request, error.headers)


def _refusal(
    error: ApiError, request: Request, headers: Mapping[str, str] | None = None
) -> Response:
    """With no route to say, the path tells which API was meant."""
    if envelope.is_qdrant_path(request.scope["path"]):
        return envelope.failure(error, headers)
    return error_response(error, headers)
