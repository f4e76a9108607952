"""Noticing a 16-bit picture that its compression has cut to 8 bits."""

import re

from sparse_tracking.imaging.images import Image

# image_transport's `format` begins with the encoding that it was given: "mono16; jpeg ...".
_DEEP = re.compile(r"\s*([a-z_]+16|16[us]c\d)\s*;", re.IGNORECASE)


def explain_narrowing(spelled: str, image: Image) -> str:
    """Return a warning if `image`, from a `CompressedImage` of that format, has lost its depth."""
    if image.dtype.itemsize > 1 or not (deep := _DEEP.match(spelled)):
        return ""
    return (
        f"JPEG has cut the camera's {deep[1]} pictures to 8 bits, which leaves a thermal scene few "
        "levels; ask for PNG: set the camera node's parameter image_raw.compressed.format (on "
        "Humble image_raw.format; named after its topic) to png"
    )
