"""Every request that this software sends. It trusts the system's certificates, and loopback never meets a proxy."""

import os
import ssl
from functools import cache
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx

from app.system.addresses import is_this_machine


def http_client(**options: Any) -> httpx.Client:
    return httpx.Client(transport=_Routed(), **options)


@cache
def _trust() -> ssl.SSLContext:
    import truststore  # a plain HTTP client needs none of it

    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    file, folder = (os.environ.get(name) or None for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"))
    if file or folder:  # OpenSSL reads these by itself, but macOS and Windows don't
        context.load_verify_locations(file, folder)
    return context


def _proxy_for(url: httpx.URL) -> str | None:
    if is_this_machine(url.host) or proxy_bypass(url.netloc.decode()):
        return None
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return proxy if not proxy or "://" in proxy else f"http://{proxy}"


class _Routed(httpx.BaseTransport):
    """Decides for each request, since a redirect or a discovery document can lead to another host."""

    def __init__(self) -> None:
        self._routes: dict[tuple[str | None, bool], httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        proxy, is_secure = route = _proxy_for(request.url), request.url.scheme == "https"
        if route not in self._routes:
            trust = _trust() if is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            via = httpx.Proxy(proxy, ssl_context=_trust() if proxy.startswith("https:") else None) if proxy else None
            self._routes.setdefault(route, httpx.HTTPTransport(trust, proxy=via))
        return self._routes[route].handle_request(request)

    def close(self) -> None:
        for transport in self._routes.values():
            transport.close()
