"""Telling a camera's address from a file's name, and showing it without its secrets."""

import re

_SCHEME = r"[a-z][a-z0-9+.-]+://"
_HIDDEN = "***"

# A password may hold any character, also `@` and `/`, so the last `@` ends it.
_USER = re.compile(r"(?<=://)([^:/@]*:.*|[^/]*)@", re.DOTALL)
# Cheap cameras take it in the query or the path: `?pwd=x`, `/user=admin_password=x_channel=1`.
_FIELD = re.compile(
    r"((?:pass|pwd|pw|pas|psw|token|key|secret|auth|sig|credential)[\w-]*=)[^&]*", re.IGNORECASE
)


def is_address(name: object) -> bool:
    """Say whether `name` is a text such as `rtsp://camera/stream`."""
    return isinstance(name, str) and re.match(_SCHEME, name.strip(), re.IGNORECASE) is not None


def redacted(address: str) -> str:
    """Return an address without its user, password and tokens; any other name as it is."""
    if not is_address(address):
        return address
    return _FIELD.sub(rf"\1{_HIDDEN}", _USER.sub(f"{_HIDDEN}@", address, count=1))


def redacted_text(text: str) -> str:
    """Return a message with every address in it redacted."""
    return re.sub(rf"{_SCHEME}\S+", lambda found: redacted(found[0]), text, flags=re.IGNORECASE)
