"""Signing in and out."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from node.web.access import COOKIE, CurrentSite, Viewer, address_of, is_open
from node.web.console.pages import local, page
from node.web.logins import Logins, TooManyFailures

router = APIRouter()

Field = Annotated[str, Form()]


@router.get("/login")
def ask(request: Request, site: CurrentSite, next: str = "/") -> Response:
    if is_open(site.settings.web):
        return RedirectResponse(local(next), 303)
    return page(request, "login", next=next, name="", problem=None)


@router.post("/login")
def sign_in(
    request: Request, site: CurrentSite, name: Field = "", password: Field = "", next: Field = "/"
) -> Response:
    logins: Logins = request.app.state.logins
    try:
        caller = logins.by_password(name, password, address_of(request))
    except TooManyFailures as error:
        refusal = page(request, "login", 429, next=next, name=name, problem=str(error))
        refusal.headers["Retry-After"] = str(error.seconds)
        return refusal
    if caller is None:
        return page(request, "login", 403, next=next, name=name, problem="the name or the password is wrong")
    site.audit.write("login", by=caller.name, source=caller.address)
    # Behind a proxy that ends TLS, only the browser knows that it is in use.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response = RedirectResponse(local(next), 303)
    response.set_cookie(COOKIE, logins.open_session(caller), httponly=True, samesite="lax", secure=secure)
    return response


@router.post("/logout")
def sign_out(request: Request, site: CurrentSite, caller: Viewer) -> Response:
    request.app.state.logins.close_session(request.cookies.get(COOKIE, ""))
    site.audit.write("logout", by=caller.name, source=caller.address)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(COOKIE)
    return response
