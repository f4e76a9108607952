"""Writing picked frames and our boxes as a data set that CVAT and Label Studio import."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

from sparse_tracking.detection.messages import Detection
from sparse_tracking.tools.training.finding import NOTICE, PRELABELS

_ORIGIN = "model-labelled by sparse-tracking, and not yet corrected by a person"


class Picture(NamedTuple):
    """A file in the data set's `images/`, its height and width, and our boxes on it."""

    name: str
    shape: tuple[int, ...]
    boxes: Sequence[Detection]


def write_labels(
    folder: Path, called: str, pictures: Sequence[Picture], remark: str, classes: Sequence[str]
) -> None:
    """Write all but the pictures into `folder`, which will be `called` so when it is complete.

    The tools offer only the labels that are listed, so all `classes` are, found or not.
    """
    pictures = [
        picture._replace(boxes=[one._replace(label=_printable(one.label)) for one in picture.boxes])
        for picture in pictures
    ]
    found = {one.label for picture in pictures for one in picture.boxes}
    names = [*sorted({*found, *map(_printable, classes)} - {"ignore"}), "ignore"]
    labels = "".join(f"    <Label value={quoteattr(name)}/>\n" for name in names)
    files = {
        PRELABELS: json.dumps(_coco(pictures, names), indent=1),
        "label_studio/tasks.json": json.dumps([_task(one, called) for one in pictures], indent=1),
        "label_studio/config.xml": (
            f"<View>\n  <!-- The predictions are {_ORIGIN}. -->\n"
            '  <Image name="image" value="$image" zoom="true"/>\n'
            f'  <RectangleLabels name="label" toName="image">\n{labels}  </RectangleLabels>\n'
            "</View>\n"
        ),
        NOTICE: (
            f"# Model-labelled\n\nThe boxes in this folder are {_ORIGIN}. {remark}\n\n"
            f"Their classes: {', '.join(names)}. Correct them in CVAT or Label Studio, as "
            "docs/training.md says, and train on the export.\n"
        ),
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8", errors="replace")


def _printable(name: str) -> str:
    """Return a name without the control characters that XML cannot hold."""
    return re.sub(r"[\0-\x1f\ud800-\udfff\ufffe\uffff]+", " ", name).strip()


def _coco(pictures: Sequence[Picture], names: list[str]) -> dict[str, Any]:
    boxes = [(number, one) for number, picture in enumerate(pictures, 1) for one in picture.boxes]
    return {
        "info": {"description": _ORIGIN},
        "licenses": [],
        "categories": [
            {"id": number, "name": name, "supercategory": ""}
            for number, name in enumerate(names, 1)
        ],
        "images": [
            {"id": number, "file_name": one.name, "height": one.shape[0], "width": one.shape[1]}
            for number, one in enumerate(pictures, 1)
        ],
        "annotations": [
            {
                "id": number,
                "image_id": picture,
                "category_id": names.index(one.label) + 1,
                "bbox": [round(float(value), 2) for value in one.box],
                "area": round(float(one.box.w * one.box.h), 2),
                "segmentation": [],
                "iscrowd": 0,
            }
            for number, (picture, one) in enumerate(boxes, 1)
        ],
    }


def _task(picture: Picture, called: str) -> dict[str, Any]:
    """Return a task whose boxes are predictions, so that no export has them until they are seen."""
    height, width = picture.shape[:2]
    results = [
        {
            "id": f"box{number}",
            "type": "rectanglelabels",
            "from_name": "label",
            "to_name": "image",
            "original_width": width,
            "original_height": height,
            "score": round(float(one.score), 3),
            "value": {
                "x": 100 * one.box.x / width,
                "y": 100 * one.box.y / height,
                "width": 100 * one.box.w / width,
                "height": 100 * one.box.h / height,
                "rotation": 0,
                "rectanglelabels": [one.label],
            },
        }
        for number, one in enumerate(picture.boxes)
    ]
    return {
        "data": {
            "image": f"/data/local-files/?d={quote(os.fsencode(f'{called}/images/{picture.name}'))}"
        },
        "predictions": [{"model_version": _ORIGIN, "result": results}],
    }
