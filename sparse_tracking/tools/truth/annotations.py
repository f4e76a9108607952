"""What every reader of labels returns, whatever the format."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box

ABSENT = Box(math.nan, math.nan, math.nan, math.nan)

UNITS = {"pixels": None, "percent": (100.0, 100.0), "fractions": (1.0, 1.0)}
"""What a box may be measured in, and the picture's width and height in that unit."""

FARTHEST = 1e6
"""Pixels. A larger coordinate is a misread column."""

CVAT_MOT = "CVAT's MOT"
"""`Annotations.format`, of the one whose frames may be a task's own or its pictures' names."""


class Label(NamedTuple):
    """One target in one frame.

    Attributes:
        line: Its line in the file, from 1; 0 in a format that has no lines.
        box: In the file's own unit and pixel origin, or `ABSENT`.
        key: Its frame number, its stamp or its place in `Annotations.pictures`.
        gap: "blank" for a blank line, "empty" for one of separators alone; else empty.
        target: Its identity; empty where the file gives none.
        kind: Its class: a name, a number that nothing names, or empty.
        ignored: Whether it is neither to be found nor wrong to find.
        region: Whether it is no target, but a part of the picture that was left unlabelled.
        onward: Whether it is a keyframe, from which the box moves evenly to the target's next
            label, or stays to the end if there is none.
    """

    line: int
    box: Box
    key: Decimal | int | None = None
    gap: str = ""
    target: str = ""
    kind: str = ""
    ignored: bool = False
    region: bool = False
    onward: bool = False


class Subject(NamedTuple):
    """What a reader may know of the footage.

    Attributes:
        names: What the footage is called, to find it in an export of several clips.
        shape: The frames' height and width.
    """

    names: tuple[str, ...]
    shape: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Annotations:
    """A file's labels, and the conventions of its format.

    Attributes:
        format: Its name, for the user.
        keyed_by: "frame", "stamp", "picture", or "line" where each label is the next frame.
        pictures: The names of the pictures that were labelled, with or without a box.
        first_frame: The format's number for the first frame. None lets the range show it.
        pixel_origin: Its number for the first pixel. None is as the frames count.
        covered: The frame numbers that were labelled, so that no label means no target.
        size: The picture's width and height in the boxes' unit, where the file states them.
        first_class: The lowest class number, where classes are numbers.
        rate: The frames a second at which the tool counted, where that need not be the video's.
        length: How many frames it counted at that rate.
        warnings: What the reader left out, or had to assume.
    """

    format: str
    labels: list[Label]
    keyed_by: str = "frame"
    pictures: Sequence[str] = ()
    first_frame: int | None = None
    pixel_origin: int | None = 0
    covered: range = range(0)
    size: tuple[float, float] | None = None
    first_class: int = 1
    rate: float | None = None
    length: int | None = None
    warnings: tuple[str, ...] = ()


EVERY_FRAME = range(-(1 << 62), 1 << 62)
"""`Annotations.covered`, of a format that labels whole clips."""


def box_around(points: Sequence[float], where: str) -> Box:
    """Return the box around `x1, y1, x2, y2, ...`; `ABSENT` if it has no area."""
    if len(points) < 4 or len(points) % 2 or not all(abs(value) <= FARTHEST for value in points):
        shown = ",".join(f"{value:g}" for value in points[:8])
        raise InputError(f"{where}: {shown!r} is no box in a picture; correct or delete it")
    x, y = min(points[0::2]), min(points[1::2])
    w, h = max(points[0::2]) - x, max(points[1::2]) - y
    return Box(x, y, w, h) if min(w, h) > 0 else ABSENT


def upright(box: Box, where: str, degrees: float = 0.0, pivot: Sequence[float] = ()) -> Box:
    """Check `box`, and return the box around it once it is turned clockwise about `pivot`."""
    if min(box.w, box.h) < 0:
        raise InputError(f"{where}: the box has a negative size; correct or delete it")
    checked = box_around((box.x, box.y, box.x + box.w, box.y + box.h), where)
    if not degrees or checked is ABSENT:
        return checked
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    centre = np.array(pivot or box.centre)
    corners = (box.corners - centre) @ np.array([[cos, sin], [-sin, cos]]) + centre
    return box_around(corners.ravel().tolist(), where)


def around_ellipse(x: float, y: float, a: float, b: float, degrees: float, where: str) -> Box:
    """Return the box around an ellipse with that centre and those radii, once it is turned."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    w, h = 2 * math.hypot(a * cos, b * sin), 2 * math.hypot(a * sin, b * cos)
    return upright(Box.around(x, y, w, h), where)


def tell_unread(kinds: Iterable[str]) -> tuple[str, ...]:
    """Return a warning that counts the shapes, of those kinds, that give no box, if any do."""
    listing = ", ".join(f"{n} {kind}" for kind, n in collections.Counter(kinds).items())
    return (f"left out shapes that give no box: {listing}",) if listing else ()


def identity(value: object) -> str:
    """Return an id as text, the same for `7`, `7.0` and `"007"`; empty for none, or for -1."""
    text = "" if value is None else str(value).strip()
    whole, _, decimals = text.partition(".")
    if whole.removeprefix("-").isdecimal() and not decimals.strip("0"):
        return "" if whole == "-1" else whole.lstrip("0") or "0"
    return text


def target_ids(labels: Sequence[Label]) -> list[str]:
    """Return the ids of the targets that are not ignored throughout, in the file's order."""
    return list(dict.fromkeys(one.target for one in labels if one.target and not one.ignored))


def has_several(labels: Sequence[Label]) -> bool:
    """Return whether there is more than one target to score."""
    boxes = {
        (one.key, one.box)
        for one in labels
        if one.key is not None and one.box is not ABSENT and not one.ignored
    }
    return len(target_ids(labels)) > 1 or len({key for key, _ in boxes}) < len(boxes)


def of_target(labels: Sequence[Label], target: int | str | None) -> list[Label]:
    """Return the labels of the target with that id, or of the only one."""
    known = target_ids(labels)
    listing = ", ".join(known[:12]) + (" and more" if known[12:] else "")
    labels = [one for one in labels if not one.region]
    if target is None:
        if len(known) > 1:
            raise InputError(f"it follows several targets; choose one with --truth-id: {listing}")
        others = [one.ignored and one.target not in known for one in labels]
        return [one for one, other in zip(labels, others, strict=True) if not (known and other)]
    wanted = identity(target)
    if wanted in known:
        return [
            one for one in labels if one.target == wanted or (not one.target and one.box is ABSENT)
        ]
    if not known:
        raise InputError(f"it gives no ids, so it has no target {target}; leave --truth-id out")
    if any(one.target == wanted for one in labels if wanted):
        raise InputError(
            f"its target {target} is marked to be ignored; choose one with --truth-id: {listing}"
        )
    raise InputError(f"it has no target {target} (--truth-id); it has {listing}")


def names_of(footage: Path) -> tuple[str, ...]:
    """Return what a tool may call the footage, in lower case: its own name, then its folder's."""
    path = footage.absolute()
    return tuple(name.lower() for name in (path.name, path.stem, path.parent.name))
