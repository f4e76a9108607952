"""Text files as people, Windows and spreadsheets save them."""

import contextlib
import io
import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import charset_normalizer

from sparse_tracking.errors import InputError

LARGEST_TABLE = 256 << 20
"""Bytes: some five million boxes."""

TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
"""Takes out what editors put in unseen."""

# A few names are too little to tell code pages apart, so only the Western ones are tried. The
# others agree with them on ASCII, which is all that numbers need.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[¡-¯±-¿ðýþÐÝÞ]")
"""What the letters of other code pages become in the Western one, and its own words lack."""
# A quoted cell may hold line breaks.
_LINE = r'(?:(?<![^,;\t\n])"(?:[^"]|"")*"(?=[,;\t\n])|[^\n])*?\n'
_HEAD = 1 << 20
_NO_TEXT = "not a text file, or in an unknown encoding; save it as UTF-8"
_LOG = logging.getLogger(__name__)


def read_text(path: Path, largest: int = LARGEST_TABLE) -> str:
    """Return a file of at most `largest` bytes. Errors do not name it."""
    return str(_decoded(path, largest))


def read_lines(path: Path, most: float = math.inf) -> list[tuple[int, str]]:
    """Return the numbered lines of a text file. Errors do not name it."""
    text = read_text(path)
    if (text.count("\n") or text.count("\r")) > most:
        raise InputError(f"it has over {most:,} lines; keep only those that are needed")
    text = unicodedata.normalize("NFKC", text).translate(TIDY)
    text = re.sub(r"\r*\n|\r", "\n", text)
    lines, number = [], 1
    for line in re.findall(_LINE if '"' in text else r".*\n", text.rstrip() + "\n"):
        lines.append((number, line.replace("\n", " ").strip(" ")))
        number += line.count("\n")
    return lines


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file of any size in the encoding of its beginning. Errors do not name it."""
    try:
        with io.BufferedReader(io.FileIO(path), _HEAD) as stream:
            head = stream.peek(_HEAD)[:_HEAD]
            whole = head if b"\0" in head else head[: head.rfind(b"\n") + 1] or head
            encoding = _guessed(whole).encoding
            yield io.TextIOWrapper(stream, encoding.replace("ascii", "utf_8"), newline="")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    except UnicodeError:
        raise InputError(_NO_TEXT) from None


def check_names(path: Path, names: Iterable[str]) -> None:
    """Refuse names from a file whose encoding leaves their letters in doubt."""
    foreign = {name for name in names if not name.isascii()}
    if not (foreign and path.is_file()):
        return
    text = _decoded(path, LARGEST_TABLE)
    if text.bom or text.encoding in ("ascii", "utf_8"):
        return
    if text.encoding != "cp1252" or any(map(_GARBLED.search, foreign)):
        raise InputError("the encoding of the names in it is not known; save it as UTF-8")
    _LOG.info("%s: read as Windows-1252; if %r is wrong, save it as UTF-8", path, min(foreign))


def too_large(largest: int) -> str:
    """Say that a file is past its limit."""
    return f"it is larger than the limit of {largest >> 20} MiB; export one clip at a time"


def kind_of(message: str) -> str:
    """Return a message without its numbers, so that each kind is said once."""
    return re.sub(r"[-+.,\d]+", "", message)


def _decoded(path: Path, largest: int) -> charset_normalizer.CharsetMatch:
    try:
        with path.open("rb") as stream:
            # A pipe or a device states no size.
            data = None if path.stat().st_size > largest else stream.read(largest + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    if data is None or len(data) > largest:
        raise InputError(too_large(largest))
    return _guessed(data)


def _guessed(data: bytes) -> charset_normalizer.CharsetMatch:
    text = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS).best()
    if text is None or "\0" in str(text):
        raise InputError(_NO_TEXT)
    return text
