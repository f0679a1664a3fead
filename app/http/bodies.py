from starlette.requests import Request
from starlette.types import Message

from app.errors import TooLarge

SMALL_BODY_BYTES = 64 * 1024


def with_small_body(request: Request, most_bytes: int = SMALL_BODY_BYTES) -> Request:
    """For bodies that are read into memory."""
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
