"""Reading a request: who sent it, whether a person did, and a body that must stay small."""

from starlette.requests import Request
from starlette.types import Message

from app.access.authentication import Credentials
from app.errors import TooLarge

SESSION_COOKIE = "aq_session"
SMALL_BODY_BYTES = 64 * 1024


def credentials_of(request: Request) -> Credentials:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return Credentials(
        address=request.client.host[:100] if request.client else "unknown",
        bearer=secret.strip() if scheme.lower() == "bearer" else "",
        session=request.cookies.get(SESSION_COOKIE, ""),
        csrf_token=None if request.method == "GET" else request.headers.get("x-csrf-token", ""),
    )


def is_by_a_person(request: Request) -> bool:
    """Whether a request shows that a person is there. A picture, a poll or a script's reload doesn't."""
    return request.method != "GET" or "sec-fetch-mode" not in request.headers or "sec-fetch-user" in request.headers


def with_small_body(request: Request, most_bytes: int = SMALL_BODY_BYTES) -> Request:
    """The same request with a limit on its body, for one that is read into memory."""
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > most_bytes:
            limit = f"the limit of {most_bytes // 1024:,} kB"
            raise TooLarge("upload_too_large", f"The body is past {limit}. Send only the documented fields.")
        return message

    return Request(request.scope, receive)
