"""`aq serve`."""

import signal
import socket
import sys
from collections.abc import Callable
from types import FrameType

import uvicorn
from fastapi import FastAPI

from app.errors import Unavailable
from app.jobs.supervisor import Supervisor
from app.store.records import keys, sessions
from app.store.store import Store
from app.system import logs
from app.system.addresses import is_loopback

_DRAIN_SECONDS = 30
_KEEP_ALIVE_SECONDS = 75


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], None], on_exit: Callable[[], None]) -> None:
        super().__init__(config)
        self._on_ready, self._on_exit = on_ready, on_exit

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._on_exit()
        super().handle_exit(sig, frame)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise Unavailable(
            "cannot_listen", f"Can't listen on {host}:{port}: {error.strerror}. Try another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio sets it only on sockets of its own
    return listener


def run_server(app: FastAPI, store: Store, host: str, port: int, with_worker: bool, sign_in_link: bool | None) -> None:
    listener, supervisor = _listen(host, port), Supervisor()
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    first_key = store.install_first_key()

    def on_ready() -> None:
        logs.info("listening", url=url)
        # Only where a person is likely to read it, since a log file must hold no credential.
        if is_loopback(host) and (sys.stdout.isatty() if sign_in_link is None else sign_in_link):
            _print_link(store, url, first_key)
        if with_worker:
            supervisor.start()

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(signal_number, lambda *_: None)  # uvicorn raises the signal again once it has drained
    try:
        _Server(config, on_ready, supervisor.ask_to_stop).run([listener])
    finally:
        supervisor.stop()
        store.database.close()


def _print_link(store: Store, url: str, first_key: str) -> None:
    with store.database.write() as connection:
        key = keys.find(connection, first_key)
        token = key and sessions.begin(connection, sessions.LINK_LIFETIME, is_link=True, key_id=key.id)
    if token:
        print(f"Sign in (once, within 15 minutes): {url}/session/link?token={token}", flush=True)
