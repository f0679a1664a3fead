"""A multipart body, read within limits. Files stream to disk under numbers of our own."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from urllib.parse import parse_qsl

import anyio
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import Request

from app.errors import InvalidInput, TooLarge, quoted
from app.http.requests import SMALL_BODY_BYTES, with_small_body
from app.system.limits import MB, Limits
from app.uploads.members import Upload

_WITHOUT_FILES = b"application/x-www-form-urlencoded"  # as most clients send a form that has none
_MAX_TEXT_FIELDS = 50
_FRAMING_BYTES_PER_PART = 1024
_STALL_SECONDS = 60


@dataclass(frozen=True)
class FileField:
    description: str
    limit: str  # its name in `Limits`
    many: bool = False
    required: bool = True


def _malformed(cause: str) -> InvalidInput:
    return InvalidInput("invalid_body", f"The request {cause}. Send it as multipart/form-data, as `curl -F` does.")


class Parts:
    def __init__(self, expected: Mapping[str, FileField], limits: Limits, folder: Path) -> None:
        self._expected, self._limits, self._folder = expected, limits, folder
        self.files: dict[str, list[Upload]] = defaultdict(list)
        self.texts: dict[str, str] = {}
        self._sizes: dict[str, int] = defaultdict(int)
        self._count = 0
        self._header, self._value, self._text = bytearray(), bytearray(), bytearray()
        self._disposition: dict[bytes, bytes] = {}
        self._name = ""
        self._file: IO[bytes] | None = None
        self._complete = False
        many = any(file.many for file in expected.values())
        self._max_parts = _MAX_TEXT_FIELDS + (3 * limits.max_masks if many else 0)

    async def read(self, request: Request) -> None:
        media_type, options = parse_options_header(request.headers.get("content-type"))
        if media_type.lower() == _WITHOUT_FILES and not any(file.required for file in self._expected.values()):
            await self._read_plain(request)
            return
        if media_type.lower() != b"multipart/form-data" or not options.get(b"boundary"):
            raise _malformed("is not a multipart form")
        bounds = {file.limit: getattr(self._limits, file.limit) for file in self._expected.values()}
        most = sum(bounds.values()) + MB + self._max_parts * _FRAMING_BYTES_PER_PART
        too_large = self._too_large("The upload", next(iter(bounds)))
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        received, chunks = 0, request.stream()
        try:
            parser = MultipartParser(options[b"boundary"], self._callbacks())
            while True:
                with anyio.fail_after(_STALL_SECONDS):
                    chunk = await anext(chunks, None)
                if chunk is None:
                    break
                parser.write(chunk)
                if (received := received + len(chunk)) > most:
                    raise too_large
        except TimeoutError:
            raise _malformed(f"stalled for {_STALL_SECONDS} seconds") from None
        except (FormParserError, ValueError):
            raise _malformed("is malformed, or has text that is not UTF-8") from None
        if not self._complete:
            raise _malformed("is cut short")

    async def _read_plain(self, request: Request) -> None:
        try:
            pairs = parse_qsl((await with_small_body(request).body()).decode(), errors="strict")
        except ValueError:
            raise _malformed("has text that is not UTF-8") from None
        for name, text in pairs:
            if name in self._expected:
                raise _malformed(f"has no file in `{name}`")
            self._disposition = {b"name": name.encode()}
            self._begin_part()
            self._take(text.encode())
            self._end_part()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _callbacks(self) -> Any:
        return {
            "on_header_field": lambda data, start, end: self._header.extend(data[start:end]),
            "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
            "on_header_end": self._end_header,
            "on_headers_finished": self._begin_part,
            "on_part_data": lambda data, start, end: self._take(data[start:end]),
            "on_part_end": self._end_part,
            "on_end": lambda: setattr(self, "_complete", True),
        }

    def _too_large(self, what: str, limit: str) -> TooLarge:
        return TooLarge(
            "upload_too_large", f"{what} is past {self._limits.describe(limit)}. Compress it, or send less."
        )

    def _end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = parse_options_header(bytes(self._value))[1]
        self._header.clear()
        self._value.clear()

    def _begin_part(self) -> None:
        self._count += 1
        if self._count > self._max_parts:
            raise TooLarge("too_many_masks", f"The form has too many parts: see {self._limits.describe('max_masks')}.")
        disposition, self._disposition = self._disposition, {}
        self._name = name = disposition.get(b"name", b"").decode(errors="replace")
        file = self._expected.get(name)
        if name in self.texts or (file and not file.many and self.files.get(name)):
            raise InvalidInput("invalid_field", f"Field {quoted(name)} is given twice. Give it once.")
        if file:
            filename = disposition.get(b"filename", b"").decode(errors="replace").replace("\0", "")[-1000:]
            self.files[name].append(Upload(filename, self._folder / str(self._count)))
            self._file = self.files[name][-1].path.open("wb")
        elif disposition.get(b"filename"):
            fields = " and ".join(f"`{expected}`" for expected in self._expected)
            raise InvalidInput("invalid_field", f"Field {quoted(name)} takes no file. Files go in {fields}.")

    def _take(self, data: bytes) -> None:
        if self._file is None:
            self._text.extend(data)
            if len(self._text) > SMALL_BODY_BYTES:
                raise TooLarge("upload_too_large", f"Field {quoted(self._name)} is past the limit of 64 kB for text.")
            return
        self._sizes[self._name] += len(data)
        limit = self._expected[self._name].limit
        if self._sizes[self._name] > getattr(self._limits, limit):
            raise self._too_large(f"Field `{self._name}`", limit)
        self._file.write(data)

    def _end_part(self) -> None:
        """Keeps the part that was just read. Browsers send empty inputs too, and those count as not given."""
        if self._file is not None:
            if not self.files[self._name][-1].name and not self._file.tell():
                self.files[self._name].pop()
            self.close()
        elif text := self._text.decode().strip():
            self.texts[self._name] = text
        self._text.clear()
