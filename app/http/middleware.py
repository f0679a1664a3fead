"""What every request gets: an ID, a log line, protective headers, and an orderly refusal."""

import re
import secrets
import time
from contextlib import suppress

import anyio
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http.metrics import ServiceMetrics
from app.http.problems import problem_response
from app.settings import Settings
from app.system import logs

_STRICT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'"
)
# Swagger UI and ReDoc need inline code. They still reach no other host.
_OPENAPI_POLICY = "default-src 'self' 'unsafe-inline' data: blob:"
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_LINGER_SECONDS = 2


class _Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send, settings: Settings) -> None:
        self._scope, self._receive, self._send, self._settings = scope, receive, send, settings
        self._path = scope["path"].removeprefix(settings.root_path)
        headers = Headers(scope=scope)
        given = headers.get("x-request-id", "")
        self.id = given if re.fullmatch(r"[\w-]{1,64}", given, re.ASCII) else secrets.token_hex(8)
        self._body_unread = "transfer-encoding" in headers or headers.get("content-length", "0") != "0"
        self.status = 0

    async def receive(self) -> Message:
        message = await self._receive()
        self._body_unread = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            self._add_headers(MutableHeaders(scope=message))
        elif self._body_unread and not message.get("more_body"):
            # Closing on a client that is still sending can destroy our answer, and waiting has no end. So wait a bit.
            await self._send({**message, "more_body": True})
            with anyio.move_on_after(_LINGER_SECONDS):
                while self._body_unread:
                    await self.receive()
            message = {"type": "http.response.body"}
        await self._send(message)

    def _add_headers(self, headers: MutableHeaders) -> None:
        path = self._path
        if headers.get("location", "").startswith("/"):
            headers["Location"] = self._settings.root_path + headers["location"]
        headers["X-Request-ID"] = self.id
        headers["X-Content-Type-Options"] = "nosniff"
        headers["Referrer-Policy"] = "same-origin"
        headers.setdefault("Cache-Control", "no-cache" if path.startswith("/static") else "no-store")
        if headers.get("content-type") != "application/pdf":  # a policy would block the browser's own viewer
            usual = _OPENAPI_POLICY if path in ("/docs", "/redoc") else _STRICT_POLICY
            framers = " ".join(self._settings.frame_origins) or "'none'"
            policy = headers.get("content-security-policy", usual)
            headers["Content-Security-Policy"] = f"{policy}; frame-ancestors {framers}"
        if self._body_unread:
            headers["Connection"] = "close"


class Envelope:
    def __init__(self, app: ASGIApp, metrics: ServiceMetrics, settings: Settings) -> None:
        self._app, self._metrics, self._settings = app, metrics, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if root := self._settings.root_path:  # whether or not the proxy has taken it off
            path = f"{root}/" if scope["path"] == root else scope["path"]
            scope.update(root_path=root, path=path if path.startswith(f"{root}/") else root + path)
        exchange, started = _Exchange(scope, receive, send, self._settings), time.perf_counter()
        logs.request_id.set(exchange.id)
        try:
            await self._app(scope, exchange.receive, exchange.send)
        except Exception as error:
            response = await problem_response(Request(scope), error)
            if not exchange.status:
                with suppress(OSError):
                    await response(scope, exchange.receive, exchange.send)
        seconds = time.perf_counter() - started
        # The route's pattern, never the path or the query, which hold users' text.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.observe(method, route, exchange.status, seconds)
        code = scope.get("state", {}).get("error_code")
        logs.info("request", method=method, route=route, status=exchange.status, code=code, ms=round(1000 * seconds, 1))
