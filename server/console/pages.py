"""Serves the console and /docs from files in this package and in fastapi-offline.

These paths hold no data and must need no key: a browser cannot send one when it opens a page.
The page asks for the key, and sends it with its calls to the API.
"""

from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from starlette.exceptions import HTTPException

STATIC = Path(__file__).parent / "static"
SWAGGER = Path(str(files("fastapi_offline") / "static"))

# Not left to `mimetypes`, which on some systems calls a script text/plain.
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

OWN_FILES_ONLY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src 'self'"
)
CONSOLE_POLICY = f"{OWN_FILES_ONLY}; require-trusted-types-for 'script'"  # no string becomes markup
DOCS_POLICY = f"{OWN_FILES_ONLY} data:"  # Swagger UI's icons are in its style sheet


def router() -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    assets = {
        path.relative_to(STATIC).as_posix(): path
        for path in STATIC.rglob("*")
        if path.suffix in TYPES.keys() - {".html"}
    }
    assets |= {name: SWAGGER / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")}

    @routes.get("/console")
    async def console() -> Response:
        return _file(STATIC / "console.html", CONSOLE_POLICY)

    @routes.get("/docs")
    async def docs() -> Response:
        return _file(STATIC / "docs.html", DOCS_POLICY)

    @routes.get("/console/")
    @routes.get("/docs/")
    async def without_slash(request: Request) -> Response:
        # Relative, as all of the pages' links are, so that they work under a proxy's prefix.
        return RedirectResponse("../" + request.scope["path"].split("/")[-2])

    @routes.get("/console/{name:path}")
    async def asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404)
        return _file(assets[name], CONSOLE_POLICY)

    return routes


def _file(path: Path, policy: str) -> Response:
    headers = {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-cache",  # or an upgrade could mix old scripts with new
    }
    return FileResponse(path, media_type=TYPES[path.suffix], headers=headers)
