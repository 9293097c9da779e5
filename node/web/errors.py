"""How errors are answered: with a page to a person, and with JSON to a program."""

from collections.abc import Mapping

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.exceptions import HTTPException

from node.catalog import CatalogError
from node.operations import NotFound, OperationError
from node.operations.drawing import Busy, CannotDraw
from node.web.console import error_page

_STATUSES = {NotFound: 404, CannotDraw: 422, Busy: 503, CatalogError: 503, OperationError: 409}


def answer_errors(app: FastAPI) -> None:
    for kind in (*_STATUSES, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _answer)


def _answer(request: Request, error: Exception) -> Response:
    headers: Mapping[str, str] | None = None
    if isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        status, detail = 422, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    else:
        status, detail = next(code for kind, code in _STATUSES.items() if isinstance(error, kind)), str(error)
    # Java's HTTP client asks for HTML too, and must still get its challenge.
    is_person = request.headers.get("accept", "").startswith("text/html") and (
        "upgrade-insecure-requests" in request.headers
        or "sec-fetch-mode" in request.headers
        or request.cookies
    )
    if is_person and not request.url.path.startswith("/dicom-web/"):
        return error_page(request, status, str(detail))
    return JSONResponse({"detail": detail}, status, headers)
