"""Label Studio's JSON and JSON-MIN. Boxes are in percent, and a video's frames count from 1."""

import re
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.truth.annotations import (
    ABSENT,
    EVERY_FRAME,
    UNITS,
    Annotations,
    Label,
    Subject,
    box_around,
    upright,
)
from sparse_tracking.truth.documents import number, whole

Json = dict[str, Any]

_MEDIA = re.compile(r"[^=?]*\.(jpe?g|png|bmp|tiff?|webp|mp4|webm|mov|avi|mkv)(?=$|[?&])", re.I)
_LONGEST_ADDRESS = 2048
_CLASS_KEYS = ("rectanglelabels", "polygonlabels", "labels")


def read(document: Any, subject: Subject) -> Annotations:
    """Return the tracks of a video's task, or the boxes of pictures' tasks."""
    listed = document if isinstance(document, list) else [document]
    tasks = [(_media(task), found) for task in listed if (found := _regions(task)) is not None]
    videos = [task for task in tasks if any("sequence" in region for region in task[1])]
    if videos:
        return _video(_own_video(videos, subject), subject)
    labels = [
        Label(0, _box(region, subject, name), place, kind=_kind(region))
        for place, (name, regions) in enumerate(tasks)
        for region in regions
        if "height" in region or "points" in region
    ]
    names = [name for name, _ in tasks]
    return Annotations("Label Studio", labels, "picture", names, size=UNITS["percent"])


def _media(task: Json) -> str:
    """Return the path of a task's picture or video, from an upload's or a storage's address."""
    texts = [value for value in task.get("data", task).values() if isinstance(value, str)]
    for text in (*texts, task.get("file_upload") or ""):
        for part in re.split("[=?]", unquote(text[:_LONGEST_ADDRESS])):
            if found := _MEDIA.match(part):
                return found[0]
    return texts[0] if texts else ""


def _regions(task: Json) -> list[Json] | None:
    """Return the regions of a task's accepted or latest annotation; None if it has none."""
    if "data" not in task:  # JSON-MIN has a list of regions under each control's name.
        lists = [value for value in task.values() if isinstance(value, list)]
        return [region for regions in lists for region in regions if isinstance(region, dict)]
    done = task.get("annotations") or task.get("completions") or ()
    done = [annotation for annotation in done if not annotation.get("was_cancelled")]
    if not done:
        return None
    chosen = next((annotation for annotation in done if annotation.get("ground_truth")), done[-1])
    # A region's box and its class may be two results with one id.
    regions: dict[object, Json] = {}
    for place, result in enumerate(chosen["result"]):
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
    x, y, w, h = (number(region[name]) for name in ("x", "y", "width", "height"))
    # It turns about its top-left corner, in a picture whose percents are not square.
    aspect = subject.shape[1] / subject.shape[0]
    wide = Box(x * aspect, y, w * aspect, h)
    box = upright(wide, where, number(region.get("rotation") or 0), wide[:2])
    return box if box is ABSENT else box._replace(x=box.x / aspect, w=box.w / aspect)


def _kind(region: Json) -> str:
    return str(next((region[key][0] for key in _CLASS_KEYS if region.get(key)), ""))
