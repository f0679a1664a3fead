from typing import Annotated

from fastapi import Header

PAGE_SIZE = 100
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Makes a retry safe: for 24 hours, the same request under the same key creates nothing new.",
    ),
]
