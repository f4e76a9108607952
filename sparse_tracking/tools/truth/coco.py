"""COCO's JSON, with the track ids that CVAT and video data sets add. Pixels count from 0."""

from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tools.truth.annotations import Annotations, Label, Subject, identity, upright
from sparse_tracking.tools.truth.documents import number, one_size, size_of

_ID_KEYS = ("track_id", "instance_id", "object_id")


def read(document: Any, subject: Subject) -> Annotations:
    """Return the boxes on each of the document's pictures."""
    images = document["images"]
    names = [str(image.get("file_name") or image["id"]) for image in images]
    places = {identity(image["id"]): place for place, image in enumerate(images)}
    kinds = {
        identity(kind["id"]): str(kind["name"] or "") for kind in document.get("categories") or ()
    }
    labels = []
    for entry in document["annotations"]:
        place = places.get(identity(entry["image_id"]))
        if place is None:
            raise InputError(
                f"a box is on image {entry['image_id']!r:.40}, which it does not list; "
                "export it again"
            )
        notes = {**(entry.get("attributes") or {}), **entry}
        x, y, w, h = map(number, entry["bbox"])
        category, crowd = identity(entry.get("category_id")), _is_crowd(entry)
        labels.append(
            Label(
                0,
                upright(Box(x, y, w, h), names[place], number(notes.get("rotation") or 0)),
                place,
                target=identity(next((notes[key] for key in _ID_KEYS if key in notes), None)),
                kind=kinds.get(category, category),
                ignored=crowd or _is_set(notes.get("ignore")) or _is_set(notes.get("ignored")),
                region=crowd,
            )
        )
    # Some converters leave COCO's boxes as fractions, and those are not of the stated size.
    in_pixels = any(label.box.x + label.box.w > 1.5 for label in labels)
    size = one_size({size_of(image.get("width"), image.get("height")) for image in images})
    crowds = sum(label.region for label in labels)
    told = f"{crowds} boxes have iscrowd set, so they are regions to ignore and no targets"
    return Annotations(
        "COCO",
        labels,
        "picture",
        names,
        size=size if in_pixels else None,
        warnings=(told,) if crowds else (),
    )


def _is_crowd(entry: Any) -> bool:
    """Tell a crowd from CVAT's mask of one object, which has `iscrowd` as it is stored as RLE."""
    attributes = entry.get("attributes") or {}
    if "occluded" in attributes:  # CVAT gives it to every shape.
        return _is_set(attributes.get("is_crowd"))
    return _is_set(entry.get("iscrowd"))


def _is_set(flag: object) -> bool:
    return str(flag).lower() in ("1", "1.0", "true")
