"""Telling a camera's address from a file's name, and showing it without its secrets."""

import re
from pathlib import PosixPath

# With one slash too, which is what is left of an address that went through `Path`.
_SCHEME = r"(?:[a-z][a-z0-9+.-]+://|(?:rtsp|http)s?:/)"
_HIDDEN = "***"

# A password may hold any character, also `@` and `/`, so the last `@` ends it.
_USER = re.compile(r"(?<=://)([^:/@]*:.*|[^/]*)@", re.DOTALL)
# The same where the scheme was forgotten.
_BARE_USER = re.compile(r"^[\w.-]+:.*@", re.DOTALL)
# Cheap cameras take it in the query or the path: `?pwd=x`, `/user=admin_password=x_channel=1`.
_FIELD = re.compile(
    r"((?:pass|pwd|pw|pas|psw|token|key|secret|auth|sig|credential)[\w-]*=)[^&]*", re.IGNORECASE
)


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
    """Return an address without its user, password and tokens; a file's name as it is."""
    if not is_address(address):
        return _BARE_USER.sub(f"{_HIDDEN}@", address)
    return _FIELD.sub(rf"\1{_HIDDEN}", _USER.sub(f"{_HIDDEN}@", repaired(address), count=1))


def redacted_text(text: str) -> str:
    """Return a message with every address in it redacted."""
    return re.sub(rf"{_SCHEME}\S+", lambda found: redacted(found[0]), text, flags=re.IGNORECASE)
