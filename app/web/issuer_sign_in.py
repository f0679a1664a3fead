"""Sending the browser to the hospital's issuer, and taking it back."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlencode

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from starlette.responses import RedirectResponse

from app.errors import AqError, NotFound
from app.http.requests import SESSION_COOKIE, credentials_of
from app.http.services import services_of
from app.system import logs
from app.web.cookies import USED_BEFORE_COOKIE, demand_login_from_now_on, set_cookie, signed_in
from app.web.rendering import own_address, plain_path, render

if TYPE_CHECKING:
    from app.access.code_flow import CodeFlow

router = APIRouter(prefix="/session")
_PENDING_SECONDS = 900
_PENDING = re.compile(r"(?P<secret>[0-9a-f]{64})\.(?P<fresh_since>[0-9]{1,12})\.(?P<mark>[0-9a-f]*)\.(?P<then>.*)")


def _pending_cookie(state: str) -> str:
    """Names a sign-in's cookie. Each has its own, so that one which begins in another tab doesn't replace it."""
    return f"aq_sign_in_{re.sub('[^0-9a-f]', '', state)[:12]}"


def _mark_of_last_use(request: Request) -> str:
    return re.sub("[^0-9a-f]", "", request.cookies.get(USED_BEFORE_COOKIE, ""))[:16]


def _code_flow(request: Request) -> tuple["CodeFlow", str]:
    """Gives the code flow, and the address that the issuer sends the browser back to."""
    services = services_of(request)
    if services.gate.code_flow is None:
        raise NotFound("route_not_found", "Signing in through the hospital is not set up here. Use a key.")
    return services.gate.code_flow, f"{own_address(request)}/session/callback"


async def _with_the_issuer(request: Request, step: Callable[[], Response]) -> Response:
    try:
        return await to_thread.run_sync(step, limiter=services_of(request).token_threads)
    except AqError as error:
        return render(request, "error.html", error.status, error=error)


@router.get("/issuer")
async def go_to_the_issuer(request: Request, then: str = "/") -> Response:
    def step() -> Response:
        flow, callback = _code_flow(request)
        if request.url.scheme == "http" and "https" in request.headers.get("x-forwarded-proto", ""):
            logs.error(
                "the redirect_uri begins with http, because the proxy's X-Forwarded-Proto is not trusted",
                remedy=f"add the proxy's address, {credentials_of(request).address}, to FORWARDED_ALLOW_IPS",
            )
        was_used = not request.cookies.keys().isdisjoint([USED_BEFORE_COOKIE, SESSION_COOKIE])
        address, pending = flow.begin(callback, demand_login=was_used)
        response = RedirectResponse(address, 303)
        kept = f"{pending.secret}.{pending.fresh_since}.{_mark_of_last_use(request)}.{quote(plain_path(then), safe='')}"
        set_cookie(request, response, _pending_cookie(pending.derived("state")), kept, _PENDING_SECONDS)
        return response

    return await _with_the_issuer(request, step)


@router.get("/callback")
async def come_back_from_the_issuer(request: Request, state: str = "", code: str = "", error: str = "") -> Response:
    def step() -> Response:
        flow, callback = _code_flow(request)
        from app.access.code_flow import PendingSignIn  # loaded only where there is an issuer

        if error:  # its description may name the user, so only the code is logged
            logs.info("the issuer declined a sign-in", error=re.sub(r"[^A-Za-z0-9_.-]", "?", error[:60]))
        kept = _PENDING.fullmatch(request.cookies.get(_pending_cookie(state), ""))
        login = flow.finish(kept and PendingSignIn(kept["secret"], int(kept["fresh_since"])), state, code, callback)
        gate, given, then = services_of(request).gate, credentials_of(request), unquote(kept["then"]) if kept else "/"
        # If somebody has signed in or out since this began, the issuer may have answered for them, with no password.
        is_outdated = kept and kept["mark"] != _mark_of_last_use(request)
        if login and is_outdated and not gate.is_signed_in(login.user, given.session):
            return RedirectResponse(f"/session/issuer?{urlencode({'then': then})}", 303)
        return signed_in(request, gate.sign_in_user(login, given.address), then)

    response = await _with_the_issuer(request, step)
    set_cookie(request, response, _pending_cookie(state), "", 0)
    demand_login_from_now_on(request, response)
    return response
