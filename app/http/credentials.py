from starlette.requests import Request

from app.access.authentication import Credentials

SESSION_COOKIE = "aq_session"


def credentials_of(request: Request) -> Credentials:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return Credentials(
        address=request.client.host[:100] if request.client else "unknown",
        bearer=secret.strip() if scheme.lower() == "bearer" else "",
        session=request.cookies.get(SESSION_COOKIE, ""),
        csrf_token=None if request.method == "GET" else request.headers.get("x-csrf-token", ""),
    )


def is_by_a_person(request: Request) -> bool:
    """False for what a browser says that it fetched by itself: a picture, a poll, or a script's reload."""
    return request.method != "GET" or "sec-fetch-mode" not in request.headers or "sec-fetch-user" in request.headers
