"""Picture files (PNG, JPEG, TIFF and others), decoded at their full depth."""

import io
import warnings
from pathlib import Path
from typing import IO

import cv2
import numpy as np
import PIL.Image
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import LONGEST_SIDE, Image, check_frame

PICTURE_SUFFIXES = frozenset(
    {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
)

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "PPM", "WEBP", "JPEG2000")
_UPRIGHT = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR


def check_size(width: int, height: int) -> None:
    """Refuse a picture that is too large, before memory is spent on it."""
    if max(width, height) > LONGEST_SIDE:
        raise InputError(
            f"a {width}x{height} image is over the limit of {LONGEST_SIDE} pixels a side"
        )


def opencv_name(path: Path) -> str:
    """Return a path as OpenCV can take it: absolute, so that a colon never makes it an address."""
    name = str(path.absolute())
    try:
        name.encode()
    except UnicodeEncodeError:  # OpenCV would crash.
        raise InputError(f"{name!a}: OpenCV needs a name in UTF-8; rename it") from None
    return name


def read_picture(path: Path) -> Image:
    """Return the picture in a file, turned as its EXIF data says. Errors name the file."""
    try:
        return decode_picture(np.frombuffer(path.read_bytes(), np.uint8), upright=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def decode_picture(data: NDArray[np.uint8], *, upright: bool = False) -> Image:
    """Decode the bytes of a picture file, whose kind is told from its content."""
    kind = check_header(io.BytesIO(data.data))
    try:
        image = cv2.imdecode(data, _UPRIGHT if upright else cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None and kind:
        raise InputError(f"the {kind} data is damaged or cut short")
    if image is None:
        raise InputError(f"its {data.size} bytes are not a JPEG, PNG or TIFF picture")
    return check_frame(image)


def check_header(stream: IO[bytes]) -> str | None:
    """Check the size that a picture file declares, and return its format if that is known."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with PIL.Image.open(stream, formats=_FORMATS) as header:
                size, kind = header.size, header.format
    except PIL.Image.DecompressionBombError:
        raise InputError(
            f"the image is far over the limit of {LONGEST_SIDE} pixels a side"
        ) from None
    except (OSError, ValueError):
        return None  # OpenCV reads some sample types that Pillow does not.
    check_size(*size)
    return kind
