"""Gathers Qdrant's routes, adds its root, and refuses by name those that we lack."""

import re
from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse, RedirectResponse

from ...database.errors import ApiError, quoted
from .collections import aliases, indexes
from .collections import routes as collections
from .envelope import GRPC, ROOTS, failure
from .queries import overview, reads, search
from .snapshots import routes as snapshots
from .writes import routes as writes

QDRANT_VERSION = "1.20.0"  # a client warns if its own minor version differs by more than one
ABOUT = {"title": f"Orthoplex {version('orthoplex')}", "version": QDRANT_VERSION}
METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"]


def _rest() -> APIRouter:
    rest = APIRouter(include_in_schema=False)

    @rest.get("/")
    async def root(request: Request) -> Response:
        if "text/html" in request.headers.get("accept", ""):
            return RedirectResponse("console", headers={"Vary": "Accept"})
        return JSONResponse(ABOUT, headers={"Vary": "Accept"})

    @rest.get("/livez")
    async def livez() -> Response:
        return PlainTextResponse("livez check passed")

    rest.add_api_route(GRPC + "{_:path}", _unsupported, methods=METHODS)
    for name in ROOTS:
        rest.add_api_route(f"/{name}", _unsupported, methods=METHODS)
        rest.add_api_route(f"/{name}/{{_:path}}", _unsupported, methods=METHODS)
    return rest


async def _unsupported(request: Request) -> Response:
    # A long name would leave no room in the message for what was asked.
    path = re.sub("^/collections/[^/]+/", "/collections/{name}/", request.scope["path"])
    what = (
        "gRPC on this port; see --grpc-port"
        if path.startswith(GRPC)
        else f"{request.method} {quoted(path)}"
    )
    return failure(ApiError("not_found", f"Orthoplex does not support {what}"))


ROUTERS = [
    search.routes,
    overview.routes,
    reads.routes,
    writes.routes,
    collections.routes,
    indexes.routes,
    aliases.routes,
    snapshots.routes,
    snapshots.transfers,
    _rest(),
]
