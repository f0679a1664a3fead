"""Tells whether an address is this machine's own."""

from ipaddress import IPv4Address, IPv6Address, ip_address


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def is_loopback(host: str | None) -> bool:
    address = _address(host or "")
    return address.is_loopback if address else (host or "").lower().removesuffix(".") == "localhost"


def is_this_machine(host: str) -> bool:
    """Whether a request to this host stays on this machine. 0.0.0.0, which a container prints, does too."""
    address = _address(host)
    return is_loopback(host) or host.endswith(".localhost") or bool(address and address.is_unspecified)
