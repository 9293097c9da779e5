"""The web application: its parts, and how errors are answered."""

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, Response

from node.catalog import CatalogError
from node.operations import NotFound, OperationError, Site
from node.web.guard import Guard
from node.web.logins import Logins


def create_app(site: Site) -> FastAPI:
    app = FastAPI(title="dicom-node", openapi_url=None)
    app.state.site, app.state.logins = site, Logins(site)
    app.add_middleware(Guard, site=site)
    for kind in (OperationError, CatalogError):
        app.add_exception_handler(kind, _answer_error)
    return app


def _answer_error(request: Request, error: Exception) -> Response:
    status = 404 if isinstance(error, NotFound) else 503 if isinstance(error, CatalogError) else 409
    return JSONResponse({"detail": str(error)}, status)
