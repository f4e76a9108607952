"""KITTI's tracking labels. Frames and pixels count from 0."""

import re
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.tables import read_table
from sparse_tracking.tools.truth.annotations import (
    EVERY_FRAME,
    Annotations,
    Label,
    identity,
    upright,
)

ROW = re.compile(
    r'^[ \t"]*\d+[\s,;"]+-?\d+[\s,;"]+[A-Za-z_]+([ \t,;"]+[-+]?\d[-+.\deE]*){14}', re.M
)
"""Frame, id, type, and then truncation, occlusion, angle, the box and seven values of 3D."""

_NOT_ROAD_VEHICLES = ("tram", "misc")


def read(path: Path) -> Annotations:
    """Return a sequence's tracks. `DontCare` rows are regions to ignore."""
    labels = []
    for row in read_table(path).filled:
        line, cells = row
        if len(cells) < 17 or not cells[0].isdecimal() or len(cells[0]) > 15:
            raise InputError(f"line {line} is not a row of KITTI's 17 values; correct or delete it")
        left, top, right, bottom = row.floats(range(6, 10))
        box = upright(Box(left, top, right - left, bottom - top), f"line {line}")
        kind = cells[2].lower()
        ignored = kind in _NOT_ROAD_VEHICLES
        labels.append(Label(line, box, int(cells[0]), "", identity(cells[1]), kind, ignored))
    return Annotations("KITTI tracking", labels, first_frame=0, covered=EVERY_FRAME)
