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
    """As a destination: 0.0.0.0, which `aq serve` prints in a container, leads here too."""
    address = _address(host)
    return is_loopback(host) or host.endswith(".localhost") or bool(address and address.is_unspecified)
