"""Answers that are files. Their names are made of our own IDs, never of users' text."""

from typing import Any

from starlette.responses import Response

NIFTI = "application/gzip"


def download(content: bytes | str, media_type: str, filename: str, inline: bool = False) -> Response:
    disposition = f'{"inline" if inline else "attachment"}; filename="{filename}"'
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def answers_with(media_type: str) -> dict[str, Any]:
    """The arguments by which a route tells OpenAPI that it answers with a file of this type."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}
