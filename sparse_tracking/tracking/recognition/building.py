"""From labelled crops to a gallery of bounded size."""

import collections
from collections.abc import Iterable, Mapping

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.tracking.recognition.gallery import Example, Gallery
from sparse_tracking.tracking.recognition.selection import representatives
from sparse_tracking.tracking.recognition.views import view_of

PER_CLASS = 300
"""The most pictures of a class that a gallery keeps, unless told otherwise."""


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
    *,
    replace: bool = False,
) -> Gallery:
    """Return `gallery` with more examples. Only the classes that gain some are chosen anew.

    Without `per_class`, such a class may grow to the default bound, and never shrinks. With
    `replace`, it first loses what it had from the new examples' sources.
    """
    old, new = gallery.examples() if gallery else [], list(examples)
    if replace:
        renewed = {(example.label, example.source) for example in new}
        old = [example for example in old if (example.label, example.source) not in renewed]
    labels = {example.label for example in new}
    chosen = [example for example in old if example.label not in labels]
    for label in sorted(labels):
        kept, added = ([e for e in group if e.label == label] for group in (old, new))
        chosen += select_gallery(kept + added, per_class or max(PER_CLASS, len(kept))).examples()
    return Gallery.of(sorted(chosen, key=lambda example: example.label))
