"""Web sessions: beginning one with a key or a one-time link, keeping it alive, and ending it."""

from contextlib import suppress
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from app.errors import Forbidden, Unauthorized, Unavailable
from app.http.dependencies import Acting
from app.http.guard import GuardedRoute, access
from app.http.requests import SESSION_COOKIE, credentials_of, with_small_body
from app.http.services import services_of
from app.web.cookies import demand_login_from_now_on, set_cookie, signed_in
from app.web.rendering import own_address, render

router = APIRouter(prefix="/session")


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
    return signed_in(request, token)


@router.get("/link")
def follow_link(request: Request, token: str = "") -> Response:
    try:
        return signed_in(request, services_of(request).gate.follow_link(token, credentials_of(request).address))
    except Unauthorized as error:
        return render(request, "error.html", error.status, error=error)


@router.get("")
def time_left(request: Request) -> dict[str, float]:
    """Tells how long the session has left.

    A page asks this before it takes a patient off the screen, since another tab may have been used meanwhile.
    """
    return {"seconds_left": services_of(request).gate.seconds_left(credentials_of(request).session)}


@router.post("/activity", status_code=204)
def note_activity(request: Request) -> None:
    services_of(request).gate.keep_alive(credentials_of(request))


@access(None, "session.end")
def sign_out(action: Acting, request: Request, response: Response) -> None:
    """Ends the session. Where the issuer's is to end too, `Location` says where the page must go for that."""
    gate = services_of(request).gate
    id_token = gate.sign_out(action, credentials_of(request).session)
    if id_token and gate.code_flow:
        with suppress(Unavailable):  # the log says why, and the next sign-in demands a login all the same
            response.headers["Location"] = gate.code_flow.sign_out_address(id_token, f"{own_address(request)}/")
    set_cookie(request, response, SESSION_COOKIE, "", 0)
    demand_login_from_now_on(request, response)


router.add_api_route("", sign_out, methods=["DELETE"], status_code=204, route_class_override=GuardedRoute)
