from starlette.requests import Request
from starlette.types import Message

from app.errors import TooLarge

SMALL_BODY_BYTES = 64 * 1024


def with_small_body(request: Request) -> Request:
    """For bodies that are read into memory."""
    received = 0

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > SMALL_BODY_BYTES:
            raise TooLarge("upload_too_large", "The body is past the limit of 64 kB. Send only the documented fields.")
        return message

    return Request(request.scope, receive)
