"""CVAT's XML 1.1, for video and for images. Frames and pixels count from 0."""

import dataclasses
import itertools
import re
from xml.etree.ElementTree import Element

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tools.truth.annotations import (
    ABSENT,
    EVERY_FRAME,
    Annotations,
    Label,
    Subject,
    around_ellipse,
    box_around,
    identity,
    tell_unread,
    upright,
)
from sparse_tracking.tools.truth.documents import number, one_size, size_of, whole

_SHAPES = ("box", "polygon", "ellipse", "mask", "cuboid")
"""Those that enclose something."""
_OTHER_SHAPES = ("polyline", "points", "skeleton")


def read(root: Element, subject: Subject) -> Annotations:
    """Return the tracks of a video, or the shapes on pictures."""
    if root.tag != "annotations":
        raise InputError(f"its XML begins with <{root.tag[:40]}>; export it as CVAT 1.1 or as COCO")
    if len({child.get("task_id") for child in root if child.tag in ("track", "image")}) > 1:
        raise InputError("it holds several tasks of a project; export the one task")
    file = _video(root) if root.find("image") is None else _images(root)
    shapes = (shape for shape in root.iterfind("*/*") if shape.get("outside") != "1")
    unread = tell_unread(shape.tag for shape in shapes if shape.tag in _OTHER_SHAPES)
    return dataclasses.replace(file, warnings=file.warnings + unread)


def _video(root: Element) -> Annotations:
    labels, tracks = [], root.findall("track")
    loose = _loose_shapes(tracks)
    for place, track in enumerate(tracks):
        target = identity(track.get("id", place))
        shapes = [shape for shape in track if shape.tag in _SHAPES]
        frames = [whole(shape.attrib["frame"]) for shape in shapes]
        last = max(frames, default=0)
        for frame, shape in zip(frames, shapes, strict=True):
            label = _label(shape, frame, track.get("label", ""), f"track {target}, frame {frame}")
            if place < len(tracks) - loose:
                labels.append(label._replace(target=target, onward=frame < last))
            elif label.box is not ABSENT:
                labels.append(label)
    nameless = sum(not label.target for label in labels)
    told = f"{nameless} boxes are shapes and not tracks, so they have no ids; CVAT can merge them"
    size = size_of(*(root.findtext(f"meta//original_size/{side}") for side in ("width", "height")))
    return Annotations(
        "CVAT for video",
        labels,
        first_frame=0,
        covered=_covered(root),
        size=size,
        warnings=(told,) if nameless else (),
    )


def _loose_shapes(tracks: list[Element]) -> int:
    """Count the last tracks that stand for shapes: CVAT ends with a track of one frame for each.

    One alone is as likely a target that came in on the last frame.
    """

    def is_shape(track: Element) -> bool:
        shown = [shape.get("outside") not in ("1", "true") for shape in track]
        return shown in ([True], [True, False])

    count = sum(1 for _ in itertools.takewhile(is_shape, reversed(tracks)))
    return count if count > 1 else 0


def _covered(root: Element) -> range:
    """Return the frames of the task or job, which may be a part of the video or every nth."""
    stop = root.findtext("meta//stop_frame") or root.findtext("meta//segment[last()]/stop")
    if not stop:
        return EVERY_FRAME
    start = root.findtext("meta//start_frame") or 0
    step = re.search(r"step\s*=\s*([1-9]\d*)", root.findtext("meta//frame_filter") or "")
    return range(whole(start), whole(stop) + 1, whole(step[1]) if step else 1)


def _images(root: Element) -> Annotations:
    images = root.findall("image")
    names = [image.get("name") or image.attrib["id"] for image in images]
    # CVAT names a video's frames after their numbers, which then are known to count from 0.
    numbered = all(re.fullmatch(r"frame_\d{6}(\.\w+)?", name) for name in names) and all(
        int(name[6:12]) == whole(image.get("id", -1))
        for name, image in zip(names, images, strict=True)
    )
    labels = [
        _label(shape, place, shape.get("label", ""), names[place])
        for place, image in enumerate(images)
        for shape in image
        if shape.tag in _SHAPES
    ]
    size = one_size({size_of(image.get("width"), image.get("height")) for image in images})
    first = 0 if numbered else None
    return Annotations("CVAT for images", labels, "picture", names, first, size=size)


def _label(shape: Element, key: int, kind: str, where: str) -> Label:
    notes = {note.get("name"): (note.text or "").strip() for note in shape.iterfind("attribute")}
    return Label(
        0,
        ABSENT if shape.get("outside") in ("1", "true") else _box(shape, where),
        key,
        target=identity(notes.get("track_id")),
        kind=kind,
        ignored=any(notes.get(name, "").lower() in ("1", "true") for name in ("ignore", "ignored")),
    )


def _box(shape: Element, where: str) -> Box:
    def values(*names: str) -> list[float]:
        return [number(shape.attrib[name]) for name in names]

    degrees = number(shape.get("rotation", 0))
    if shape.tag == "polygon":
        return box_around([*map(number, re.split("[,;]", shape.attrib["points"]))], where)
    if shape.tag == "cuboid":
        corners = itertools.product("12", ("tl", "bl", "tr", "br"), "xy")
        return box_around(values(*(axis + corner + face for face, corner, axis in corners)), where)
    if shape.tag == "mask":
        return upright(Box(*values("left", "top", "width", "height")), where)
    if shape.tag == "ellipse":
        x, y, a, b = values("cx", "cy", "rx", "ry")
        return around_ellipse(x, y, a, b, degrees, where)
    left, top, right, bottom = values("xtl", "ytl", "xbr", "ybr")
    return upright(Box(left, top, right - left, bottom - top), where, degrees)
