"""Text in any script as pixels: from a font that has its letters, or else spelt in Latin ones."""

import functools
import subprocess
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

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
    if (font := _font_for(frozenset(c for c in text if not c.isascii()), size)) is None:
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
    """Return Pillow's own font for ASCII, else the system's for `letters`, if it has them all."""
    if not letters:
        return ImageFont.load_default(size)
    pattern = "sans:charset=" + " ".join(f"{ord(letter):x}" for letter in {*letters, "0"})
    try:
        file = subprocess.check_output(["fc-match", "-f", "%{file}", pattern], timeout=5)
        font = ImageFont.truetype(file, size)
    except (OSError, subprocess.SubprocessError):
        return None
    missing = bytes(font.getmask(_NO_LETTER))
    visible = (letter for letter in letters if unicodedata.category(letter)[0] not in "ZC")
    return font if all(bytes(font.getmask(letter)) != missing for letter in visible) else None
