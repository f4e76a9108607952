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


def explain_video_narrowing(spelled: str, bits: int) -> str:
    """Return a warning if video of `bits` a sample, in packets of that encoding, has lost depth."""
    # ffmpeg_image_transport writes "<codec>;<pixel format>;<as converted>;<as given>".
    *_, converted, given = ["", *spelled.split(";")]
    if not _DEEP.match(f"{given};"):
        return ""
    bits = min(bits, 8) if converted.strip().endswith("8") else bits
    if bits >= 16:
        return ""
    return (
        f"the video encoder has cut the camera's {given.strip()} pictures to {bits} bits, which "
        "leaves a thermal scene few levels; use the raw topic, or the compressed one with PNG"
    )
