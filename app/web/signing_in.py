"""A key, or a one-time link, for a session cookie."""

from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.responses import RedirectResponse

from app.errors import Forbidden, Unauthorized
from app.http.bodies import with_small_body
from app.http.credentials import SESSION_COOKIE, credentials_of
from app.http.dependencies import Acting
from app.http.guard import GuardedRoute, access
from app.http.services import services_of
from app.web.rendering import render

router = APIRouter(prefix="/session")


def _signed_in(request: Request, token: str) -> Response:
    response = RedirectResponse("/", 303)
    response.set_cookie(SESSION_COOKIE, token, httponly=True, samesite="strict", secure=request.url.scheme == "https")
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


@access("clinician", "session.end")
def sign_out(action: Acting, request: Request, response: Response) -> None:
    services_of(request).gate.sign_out(action, credentials_of(request).session)
    response.delete_cookie(SESSION_COOKIE)


router.add_api_route("", sign_out, methods=["DELETE"], status_code=204, route_class_override=GuardedRoute)
