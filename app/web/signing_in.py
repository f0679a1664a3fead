"""A key, a one-time link, or a sign-in at the hospital's issuer, for a session cookie."""

from collections.abc import Callable
from typing import TYPE_CHECKING
from urllib.parse import parse_qs

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.responses import RedirectResponse

from app.addresses import is_loopback
from app.errors import AqError, Forbidden, NotFound, Unauthorized
from app.http.bodies import with_small_body
from app.http.credentials import SESSION_COOKIE, credentials_of
from app.http.dependencies import Acting
from app.http.guard import GuardedRoute, access
from app.http.services import services_of
from app.web.rendering import plain_path, render

if TYPE_CHECKING:
    from app.access.code_flow import CodeFlow

router = APIRouter(prefix="/session")
_PENDING_COOKIE, _PENDING_SECONDS = "aq_sign_in", 900


def _set_cookie(request: Request, response: Response, name: str, value: str, seconds: int | None = None) -> None:
    """Lax, so that a link from a portal keeps the user signed in. In a portal's frame, only None is sent."""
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


def _signed_in(request: Request, token: str, then: str = "/") -> Response:
    response = RedirectResponse(plain_path(then), 303)
    _set_cookie(request, response, SESSION_COOKIE, token)
    return response


def _is_from_elsewhere(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


@router.post("")
async def sign_in(request: Request) -> Response:
    if _is_from_elsewhere(request):  # another site could sign the user in under a key of its choice
        raise Forbidden("csrf_failed", "Sign in from this service's own page.")
    [secret, *_] = parse_qs((await with_small_body(request).body()).decode(errors="replace")).get("key", [""])
    token = await run_in_threadpool(services_of(request).gate.sign_in, secret.strip(), credentials_of(request).address)
    return _signed_in(request, token)


@router.get("/link")
def follow_link(request: Request, token: str = "") -> Response:
    try:
        return _signed_in(request, services_of(request).gate.follow_link(token, credentials_of(request).address))
    except Unauthorized as error:
        return render(request, "error.html", error.status, error=error)


def _code_flow(request: Request) -> tuple["CodeFlow", str]:
    """With the address that the issuer sends the browser back to."""
    services = services_of(request)
    if services.gate.code_flow is None:
        raise NotFound("route_not_found", "Signing in through the hospital is not set up here. Use a key.")
    origin = f"{request.url.scheme}://{request.url.netloc}"
    return services.gate.code_flow, f"{origin}{services.store.settings.root_path}/session/callback"


async def _with_the_issuer(request: Request, step: Callable[[], Response]) -> Response:
    try:
        return await to_thread.run_sync(step, limiter=services_of(request).token_threads)
    except AqError as error:
        return render(request, "error.html", error.status, error=error)


@router.get("/issuer")
async def go_to_the_issuer(request: Request, then: str = "/") -> Response:
    def step() -> Response:
        flow, callback = _code_flow(request)
        address, secret = flow.begin(callback)
        response = RedirectResponse(address, 303)
        _set_cookie(request, response, _PENDING_COOKIE, secret + plain_path(then).replace("/", "."), _PENDING_SECONDS)
        return response

    return await _with_the_issuer(request, step)


@router.get("/callback")
async def come_back_from_the_issuer(request: Request, state: str = "", code: str = "") -> Response:
    def step() -> Response:
        flow, callback = _code_flow(request)
        secret, _, then = request.cookies.get(_PENDING_COOKIE, "").partition(".")
        user = flow.finish(secret, state, code, callback)
        token = services_of(request).gate.sign_in_user(user, credentials_of(request).address)
        return _signed_in(request, token, "/" + then.replace(".", "/"))

    response = await _with_the_issuer(request, step)
    _set_cookie(request, response, _PENDING_COOKIE, "", 0)
    return response


@access(None, "session.end")
def sign_out(action: Acting, request: Request, response: Response) -> None:
    services_of(request).gate.sign_out(action, credentials_of(request).session)
    _set_cookie(request, response, SESSION_COOKIE, "", 0)


router.add_api_route("", sign_out, methods=["DELETE"], status_code=204, route_class_override=GuardedRoute)
