"""The web app's cookies."""

import secrets

from fastapi import Request, Response
from starlette.responses import RedirectResponse

from app.http.requests import SESSION_COOKIE
from app.http.services import services_of
from app.system.addresses import is_loopback
from app.web.rendering import plain_path

USED_BEFORE_COOKIE = "aq_used_before"
_YEAR_SECONDS = 365 * 24 * 3600


def set_cookie(request: Request, response: Response, name: str, value: str, seconds: int | None = None) -> None:
    """Sets one of the web app's cookies.

    It is SameSite=Lax, so that a link from a portal keeps the user signed in. Where the pages may be framed it is
    SameSite=None, since a frame sends no other.
    """
    settings, is_secure = services_of(request).store.settings, request.url.scheme == "https"
    is_framed = bool(settings.frame_origins) and (is_secure or is_loopback(request.url.hostname))
    response.set_cookie(
        name,
        value,
        seconds,
        path=settings.root_path or "/",
        httponly=True,
        samesite="none" if is_framed else "lax",
        secure=is_secure or is_framed,
    )
    if is_framed:  # or browsers that block third-party cookies would drop it
        header, cookie = response.raw_headers.pop()
        response.raw_headers.append((header, cookie + b"; Partitioned"))


def signed_in(request: Request, token: str, then: str = "/") -> Response:
    response = RedirectResponse(plain_path(then), 303)
    set_cookie(request, response, SESSION_COOKIE, token)
    return response


def demand_login_from_now_on(request: Request, response: Response) -> None:
    """Marks this browser, so that its next sign-in needs a fresh login.

    The issuer may still know the last person who used it, however their session here has ended. The mark is new each
    time, which tells a sign-in that was begun earlier that somebody has come or gone since.
    """
    if services_of(request).gate.code_flow:
        set_cookie(request, response, USED_BEFORE_COOKIE, secrets.token_hex(8), _YEAR_SECONDS)
