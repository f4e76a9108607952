"""Pascal VOC: an XML file a picture, with the first and last pixel of each box, from 1."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.documents import read_xml
from sparse_tracking.tools.truth.annotations import Annotations, Label
from sparse_tracking.tools.truth.documents import expecting, number, one_size, size_of

_CORNERS = ("xmin", "ymin", "xmax", "ymax")


def is_voc(file: Path) -> bool:
    """Tell VOC's root, `annotation`, from CVAT's `annotations`."""
    with file.open("rb") as stream:
        return bool(re.search(rb"<annotation[\s>]", stream.read(512).replace(b"\0", b"")))


def read(files: Sequence[Path]) -> Annotations:
    """Return the boxes on the pictures that the files are named after."""
    labels, sizes = [], set()
    for place, file in enumerate(files):
        try:
            with expecting("Pascal VOC"):
                root = read_xml(file)
                sizes.add(size_of(root.findtext("size/width"), root.findtext("size/height")))
                for one in root.findall("object"):
                    x, y, right, bottom = (number(one.findtext(f"bndbox/{n}")) for n in _CORNERS)
                    box = Box(x - 1, y - 1, right - x + 1, bottom - y + 1)
                    kind, hard = (one.findtext(tag, "").strip() for tag in ("name", "difficult"))
                    labels.append(Label(0, box, place, kind=kind, ignored=hard == "1"))
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from error
    names = [file.with_suffix(".jpg").name for file in files]
    return Annotations("Pascal VOC", labels, "picture", names, size=one_size(sizes))
