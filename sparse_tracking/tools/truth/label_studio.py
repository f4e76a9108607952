"""Label Studio's JSON and JSON-MIN. Boxes are in percent, and a video's frames count from 1."""

import collections
import dataclasses
import re
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tools.truth.annotations import (
    ABSENT,
    EVERY_FRAME,
    UNITS,
    Annotations,
    Label,
    Subject,
    around_ellipse,
    box_around,
    tell_unread,
    upright,
)
from sparse_tracking.tools.truth.documents import number, whole

Json = dict[str, Any]

_MEDIA = re.compile(r"[^=?]*\.(jpe?g|png|bmp|tiff?|webp|mp4|webm|mov|avi|mkv)(?=$|[?&])", re.I)
_LONGEST_ADDRESS = 2048
_CLASS_KEYS = ("rectanglelabels", "polygonlabels", "ellipselabels", "labels")
_GEOMETRY = ("x", "y", "width", "height", "radiusX", "radiusY", "rotation", "points", "sequence")


def read(document: Any, subject: Subject) -> Annotations:
    """Return the tracks of a video's task, or the boxes of pictures' tasks."""
    listed = document if isinstance(document, list) else [document]
    # JSON-MIN repeats a task for each of its annotations, the newest first.
    versions: dict[tuple[object, str], list[list[Json]]] = {}
    for place, task in enumerate(listed):
        versions.setdefault((task.get("id", place), _media(task)), []).extend(_annotations(task))
    tasks = [(name, found[0]) for (_, name), found in versions.items() if found]
    videos = [task for task in tasks if any("sequence" in region for region in task[1])]
    file = _video(_own_video(videos, subject), subject) if videos else _pictures(tasks, subject)
    others = sum(len(found[1:]) for found in versions.values())
    told = f"left out {others} annotations of tasks that have a later one, or one marked as truth"
    return dataclasses.replace(file, warnings=file.warnings + (told,) * bool(others))


def _pictures(tasks: list[tuple[str, list[Json]]], subject: Subject) -> Annotations:
    labels, unread = [], []
    for place, (name, regions) in enumerate(tasks):
        for region in regions:
            if region.keys() & {"height", "points", "radiusX"}:
                labels.append(Label(0, _box(region, subject, name), place, kind=_kind(region)))
            elif region.keys() & {"rle", "x"}:
                unread.append("brush" if "rle" in region else "keypoint")
    names, size = [name for name, _ in tasks], UNITS["percent"]
    return Annotations(
        "Label Studio", labels, "picture", names, size=size, warnings=tell_unread(unread)
    )


def _media(task: Json) -> str:
    """Return the path of a task's picture or video, from an upload's or a storage's address."""
    texts = [value for value in task.get("data", task).values() if isinstance(value, str)]
    for text in (*texts, task.get("file_upload") or ""):
        for part in re.split("[=?]", unquote(text[:_LONGEST_ADDRESS])):
            if found := _MEDIA.match(part):
                return found[0]
    return texts[0] if texts else ""


def _annotations(task: Json) -> list[list[Json]]:
    """Return the regions of each of a task's annotations, the accepted or latest one first."""
    if "data" not in task:
        regions = _minimal_regions(task)
        # A task that nobody has annotated is exported too, with no annotation's id.
        return [regions] if regions or task.get("annotation_id", 0) not in (None, "") else []
    done = task.get("annotations") or task.get("completions") or ()
    done = [one for one in reversed(done) if not (one.get("was_cancelled") or one.get("skipped"))]
    return [_regions(one) for one in sorted(done, key=lambda one: not one.get("ground_truth"))]


def _minimal_regions(task: Json) -> list[Json]:
    """Return JSON-MIN's regions. It lists one under each control that describes it, with no id."""
    regions: dict[object, Json] = {}
    for listed in (value for value in task.values() if isinstance(value, list)):
        seen = collections.Counter[str]()  # Two in one place under one control are two.
        for region in (one for one in listed if isinstance(one, dict)):
            place = repr([region.get(key) for key in (*_GEOMETRY, "rle")])
            seen[place] += 1
            regions.setdefault((place, seen[place]), {}).update(region)
    return list(regions.values())


def _regions(annotation: Json) -> list[Json]:
    # A region's box and its class may be two results with one id.
    regions: dict[object, Json] = {}
    for place, result in enumerate(annotation["result"] or ()):
        regions.setdefault(result.get("id", place), {}).update(result.get("value", {}))
    return list(regions.values())


def _own_video(videos: list[tuple[str, list[Json]]], subject: Subject) -> list[Json]:
    if len(videos) == 1:
        return videos[0][1]
    stems = [re.sub(r"^[0-9a-f]{8}-", "", PurePosixPath(name).stem.lower()) for name, _ in videos]
    for name in subject.names:
        if stems.count(name) == 1:
            return videos[stems.index(name)][1]
    raise InputError(
        f"it labels {len(videos)} videos ({', '.join(stems[:6])}); give the footage the name of "
        "one of them, or export the one task"
    )


def _video(regions: list[Json], subject: Subject) -> Annotations:
    labels, rate, length = [], None, None
    for target, region in enumerate((one for one in regions if "sequence" in one), 1):
        length = whole(region["framesCount"]) if region.get("framesCount") else length
        for keyframe in region["sequence"]:
            frame, seconds = whole(keyframe["frame"]), number(keyframe.get("time") or 0)
            box = _box(keyframe, subject, f"region {target}, frame {frame}")
            onward = bool(keyframe.get("enabled", True))
            labels.append(Label(0, box, frame, "", str(target), _kind(region), onward=onward))
            # The player counts at the project's frameRate, 24 unless it was set.
            rate = frame / seconds if frame > 0 and seconds > 1e-3 else rate
    return Annotations(
        "Label Studio",
        labels,
        first_frame=1,
        covered=EVERY_FRAME,
        size=UNITS["percent"],
        rate=rate,
        length=length,
    )


def _box(region: Json, subject: Subject, where: str) -> Box:
    if "points" in region:
        return box_around([number(value) for point in region["points"] for value in point], where)
    # It turns in a picture whose percents are not square; a rectangle about its top-left corner.
    aspect, degrees = subject.shape[1] / subject.shape[0], number(region.get("rotation") or 0)
    if "radiusX" in region:
        x, y, a, b = (number(region[name]) for name in ("x", "y", "radiusX", "radiusY"))
        box = around_ellipse(x * aspect, y, a * aspect, b, degrees, where)
    else:
        x, y, w, h = (number(region[name]) for name in ("x", "y", "width", "height"))
        wide = Box(x * aspect, y, w * aspect, h)
        box = upright(wide, where, degrees, wide[:2])
    return box if box is ABSENT else box._replace(x=box.x / aspect, w=box.w / aspect)


def _kind(region: Json) -> str:
    return str(next((region[key][0] for key in _CLASS_KEYS if region.get(key)), ""))
