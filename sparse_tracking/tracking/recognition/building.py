"""From labelled crops to a gallery of bounded size."""

import collections
from collections.abc import Collection, Iterable, Mapping

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracking.recognition.gallery import Example, Gallery
from sparse_tracking.tracking.recognition.selection import representatives
from sparse_tracking.tracking.recognition.views import view_of

PER_CLASS = 300
"""The most pictures of a class that a gallery keeps, unless told otherwise."""
_SAME_BOX = 0.3  # First boxes with a higher IoU are around one vehicle. Chosen.


def source_name(clip: str, start: float, target: Iterable[float] | int) -> str:
    """Name one vehicle's stretch of a clip, by its first box or its track's id.

    The notation is that of W3C's media fragments.
    """
    which = (
        f"id={target}"
        if isinstance(target, int)
        else "xywh=" + ",".join(map("{:g}".format, target))
    )
    return f"{clip}#t={start:g}&{which}"


def is_same_target(old: str, new: str) -> bool:
    """Say whether two sources are one vehicle's. One that names a whole clip has all of its."""
    (stretch, _, box), (new_stretch, _, new_box) = (
        old.rpartition("&xywh="),
        new.rpartition("&xywh="),
    )
    if stretch and stretch == new_stretch:
        return bool(overlap(*(list(map(float, b.split(","))) for b in (box, new_box))) > _SAME_BOX)
    return old in (new, new.rpartition("#t=")[0])


def build_gallery(crops: Mapping[str, Iterable[Image]], per_class: int = PER_CLASS) -> Gallery:
    """Return a gallery from each class's crops: any size and depth, grey or BGR."""
    examples = []
    for label, pictures in crops.items():
        views = [view for view in map(view_of, pictures) if not view.is_flat]
        if not views:
            raise InputError(f"class {label!r} has no crop that shows anything")
        examples += [Example(label, view) for view in views]
    return select_gallery(examples, per_class)


def select_gallery(examples: Iterable[Example], per_class: int = PER_CLASS) -> Gallery:
    """Return a gallery of each class's most representative examples, without repeats."""
    if per_class < 1:
        raise InputError(f"a gallery needs at least 1 picture a class, not {per_class}")
    by_label: dict[str, dict[bytes, Example]] = collections.defaultdict(dict)
    for example in examples:
        by_label[example.label].setdefault(example.view.picture.tobytes(), example)
    chosen = []
    for label in sorted(by_label):
        members = list(by_label[label].values())
        pictures = [member.view.picture for member in members]
        chosen += [members[index] for index in representatives(pictures, per_class)]
    return Gallery.of(chosen)


def extend_gallery(
    gallery: Gallery | None,
    examples: Iterable[Example],
    per_class: int | None = None,
    replaced: Collection[tuple[str, str]] = (),
) -> Gallery:
    """Return `gallery` with more examples. Only the classes that gain some are chosen anew.

    Without `per_class`, such a class may grow to the default bound, and never shrinks. The
    gallery first loses the pictures whose label and source are among `replaced`.
    """
    old, new = gallery.examples() if gallery else [], list(examples)
    old = [example for example in old if (example.label, example.source) not in replaced]
    labels = {example.label for example in new}
    chosen = [example for example in old if example.label not in labels]
    for label in sorted(labels):
        kept, added = ([e for e in group if e.label == label] for group in (old, new))
        chosen += select_gallery(kept + added, per_class or max(PER_CLASS, len(kept))).examples()
    return Gallery.of(sorted(chosen, key=lambda example: example.label))
