"""A gallery as people read it: tables, and a sheet of its pictures."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import written_whole
from sparse_tracking.io.outputs.tables import aligned
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES, read_picture
from sparse_tracking.tracking.recognition.gallery import Gallery
from sparse_tracking.tracking.recognition.views import PICTURE_SIDE

_COLUMNS = 18
_TILE = PICTURE_SIDE + 4
_HEADING = 28
_BACKGROUND = 32


def confusion_table(labels: Sequence[str], counts: NDArray[np.int64]) -> str:
    """Return a confusion matrix as text, with each true class's recall."""
    rows = [["", *labels, "recall"]]
    for number, (label, row) in enumerate(zip(labels, counts, strict=True)):
        rows.append([label, *map(str, row), f"{row[number] / row.sum():.2f}" if row.any() else "-"])
    return aligned(rows, 1)


def contents_table(gallery: Gallery) -> str:
    """Return a line for each class, numbered as on the sheet."""
    rows = [["class", "pictures", "sources", "median size"]]
    for number, label in enumerate(gallery.labels):
        own = gallery.classes == number
        width, height = np.median(gallery.sizes[own], axis=0)
        counts = own.sum(), len(set(gallery.sources[own]))
        rows.append([f"{number + 1}. {label}", *map(str, counts), f"{width:.0f}x{height:.0f}"])
    return aligned(rows, 1)


def save_sheet(gallery: Gallery, path: Path) -> None:
    """Write one picture that shows all of the gallery's, class by class, in their true shapes."""
    if path.suffix.lower() not in PICTURE_SUFFIXES or not cv2.haveImageWriter(f"_{path.suffix}"):
        raise InputError(f"cannot write {path}: name a picture file, such as gallery.png")
    sheet = np.vstack([_class_block(gallery, number) for number in range(len(gallery.labels))])
    try:
        encoded, data = cv2.imencode(path.suffix, sheet)
    except cv2.error:
        encoded = False
    if not encoded:
        raise InputError(f"cannot write {path}: that format cannot hold this sheet; use .png")
    with written_whole(path) as scratch:
        scratch.write_bytes(data.tobytes())


def is_sheet(path: Path) -> bool:
    """Say whether a file is a picture that `save_sheet` wrote."""
    try:
        picture = read_picture(path)
    except InputError:
        return False
    return picture.shape[1] == _COLUMNS * _TILE and bool((picture[0] == _BACKGROUND).all())


def _class_block(gallery: Gallery, number: int) -> NDArray[np.uint8]:
    own = np.flatnonzero(gallery.classes == number)
    rows = -(-len(own) // _COLUMNS)
    block = np.full((_HEADING + rows * _TILE, _COLUMNS * _TILE), _BACKGROUND, np.uint8)
    # OpenCV 4 has no letters but Latin ones, so the number ties a class to the printed table.
    heading = f"{number + 1}. {gallery.labels[number]} ({len(own)})"
    cv2.putText(block, heading, (4, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255,), 1, cv2.LINE_AA)
    for place, index in enumerate(own):
        size = gallery.sizes[index]
        width, height = (max(round(side), 1) for side in size / size.max() * PICTURE_SIDE)
        top = _HEADING + place // _COLUMNS * _TILE + (_TILE - height) // 2
        left = place % _COLUMNS * _TILE + (_TILE - width) // 2
        block[top : top + height, left : left + width] = cv2.resize(
            gallery.pictures[index], (width, height), interpolation=cv2.INTER_AREA
        )
    return block
