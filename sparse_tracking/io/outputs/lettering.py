"""Text in any script as pixels: from a font that has its letters, or else spelt in Latin ones."""

import contextlib
import functools
import subprocess
import unicodedata
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

_USUAL_FONTS = ("DejaVuSans.ttf", "NotoSans-Regular.ttf", "Arial Unicode.ttf", "arial.ttf")
_NO_LETTER = "\U0010ffff"
"""No font has it, so it shows what a font draws for a letter that it lacks."""
_LINE = 1.25
"""A line's height, in sizes of its font."""


def line_height(size: int) -> int:
    """Return the rows that `lettering` takes."""
    return round(_LINE * size)


@functools.lru_cache(maxsize=2048)
def lettering(text: str, size: int) -> NDArray[np.uint8]:
    """Return how much of each pixel one line of text covers, 0..255."""
    rows, baseline = line_height(size), round(0.95 * size)
    letters = frozenset(letter for letter in text if not letter.isascii())
    font = _font_for(letters, size)
    if font is None and all(map(_opencv_has, letters)):
        return _by_opencv(text, size, rows, baseline)
    if font is None:
        text, font = spelt(text), _font_for(frozenset(), size)
    canvas = Image.new("L", (int(font.getlength(text)) + 1, rows))
    ImageDraw.Draw(canvas).text((0, baseline), text, 255, font, anchor="ls")
    return np.asarray(canvas)


def spelt(text: str) -> str:
    """Return `text` in ASCII: without accents, letters by their names, others by their numbers."""
    parts = []
    for letter in unicodedata.normalize("NFKC", text):
        words = unicodedata.name(letter, "").partition(" WITH ")[0].lower().split()
        if letter.isascii():
            parts.append(letter)
        elif "character" in words[:-1]:
            parts.append(words[words.index("character") + 1].capitalize())
        elif "letter" in words or "syllable" in words:
            parts.append(words[-1] if letter.islower() else words[-1].capitalize())
        elif unicodedata.category(letter)[0] not in "MC":
            parts.append(f"[U+{ord(letter):04X}]")
    return "".join(parts)


@functools.lru_cache(maxsize=256)
def _font_for(letters: frozenset[str], size: int) -> Any:
    for font in _fonts(letters, size):
        missing = bytes(font.getmask(_NO_LETTER))
        visible = (letter for letter in letters if unicodedata.category(letter)[0] not in "ZC")
        if all(bytes(font.getmask(letter)) != missing for letter in visible):
            return font
    return None


def _fonts(letters: frozenset[str], size: int) -> Iterator[Any]:
    """Yield the usual fonts, Pillow's own, and the one that fontconfig names for `letters`."""
    for name in _USUAL_FONTS:
        with contextlib.suppress(OSError):
            yield ImageFont.truetype(name, size)
    yield ImageFont.load_default(size)
    pattern = "sans:charset=" + " ".join(f"{ord(letter):x}" for letter in {*letters, "0"})
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        file = subprocess.check_output(["fc-match", "-f", "%{file}", pattern], timeout=5)
        yield ImageFont.truetype(file, size)


@functools.lru_cache(maxsize=1024)
def _opencv_has(letter: str) -> bool:
    """From version 5 on, OpenCV brings a font with Cyrillic, for a machine that has no fonts."""
    if not hasattr(cv2, "FontFace") or not letter.isprintable():
        return False
    return not np.array_equal(_by_opencv(letter, 16, 20, 15), _by_opencv(_NO_LETTER, 16, 20, 15))


def _by_opencv(text: str, size: int, rows: int, baseline: int) -> NDArray[np.uint8]:
    opencv: Any = cv2
    canvas = np.zeros((rows, 2 * size * len(text) + 1), np.uint8)
    (end, _), _ = opencv.putText(canvas, text, (0, baseline), 255, opencv.FontFace("sans"), size)
    return canvas[:, : end + 1]
