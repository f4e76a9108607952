"""Telling a camera's address from a file's name, and showing it without its secrets."""

import re
from pathlib import PosixPath

# With one slash too, which is what is left of an address that went through `Path`.
_SCHEME = r"(?:[a-z][a-z0-9+.-]+://|(?:rtsp|http)s?:/)"
_HIDDEN = "***"

_HOST = re.compile(r"([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?", re.IGNORECASE)
# What is left of an address whose scheme was forgotten: a password, a port or an IP number.
_BARE = re.compile(r"[\w.-]+:.*@|[\w.-]+:\d{1,5}[/?]|\d{1,3}(\.\d{1,3}){3}[/?]", re.DOTALL)


class Address(PosixPath):
    """A redacted address where a path is expected. It prints with both its slashes."""

    def __str__(self) -> str:
        text = super().__str__()
        return re.sub(r"^([\w+.-]+):/", r"\1://", text)


def is_address(name: object) -> bool:
    """Say whether `name` is a text such as `rtsp://camera/stream`."""
    return isinstance(name, str) and re.match(_SCHEME, name.strip(), re.IGNORECASE) is not None


def repaired(address: str) -> str:
    """Return an address as FFmpeg needs it: trimmed, its scheme in lower case, with `//`."""
    scheme, _, rest = address.strip().partition(":/")
    return f"{scheme.lower()}://{rest.removeprefix('/')}"


def redacted(address: str) -> str:
    """Return only an address's scheme, host and port; a file's name as it is.

    Cameras take their secrets in the user, the password, the path and the query alike.
    """
    if not is_address(address):
        return redacted(f"rtsp://{address}").partition("//")[2] if _BARE.match(address) else address
    scheme, _, rest = repaired(address).partition("://")
    authority, *beyond = re.split(r"[/?#]", rest, maxsplit=1)
    host = authority.rpartition("@")[2]
    # With an @ further on, what looks like the host may be the start of a password.
    sure = _HOST.fullmatch(host) and "@" not in "".join(beyond)
    return f"{scheme}://{host if sure else _HIDDEN}"


def redacted_text(text: str) -> str:
    """Return a message with every address in it redacted."""
    address = rf"{_SCHEME}\S*[^\s:;,.)'\"]"  # The sentence's own punctuation is no part of it.
    return re.sub(address, lambda found: redacted(found[0]), text, flags=re.IGNORECASE)
