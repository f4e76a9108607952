"""Ground truth in the frames and pixels of a source, for one target or for many."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.io.sources.opening import open_source, truth_file_in
from sparse_tracking.tools.truth import annotations
from sparse_tracking.tools.truth.annotations import ABSENT, UNITS, Annotations, Label, Subject
from sparse_tracking.tools.truth.crowd import Crowd, gather
from sparse_tracking.tools.truth.formats import read_annotations
from sparse_tracking.tools.truth.options import TruthOptions
from sparse_tracking.tools.truth.placing import Placed, place

_ROUNDING = 1.02
"""How far two shapes may differ and be the same picture, resized to whole or even pixels."""
_MANY_FRAMES = 10
"""Fewer without a box are not worth a warning, however short the footage."""


class Truth(NamedTuple):
    """One target's true boxes.

    Attributes:
        boxes: `(frames, 4)`, 0-based; NaN where the target is absent or not labelled.
        labelled: `(frames,)`, the frames that the file speaks of. Only those are scored.
        reading: How the file was understood, for the user to check.
    """

    boxes: NDArray[np.float64]
    labelled: NDArray[np.bool_]
    reading: str


def sequence_truth(folder: Path) -> NDArray[np.float64]:
    """Return a sequence folder's boxes as `(frames, 4)`: 0-based, and NaN where absent."""
    path = truth_file_in(folder)
    if path is None:
        raise InputError(f"{folder}: it has no groundtruth_rect.txt")
    return load_truth(path, open_source(folder)).boxes


def load_truth(path: Path, source: Source, options: TruthOptions | None = None) -> Truth:
    """Read one target's ground truth and match it to the frames of `source`."""
    return TruthFile(path, source, options).one()


class TruthFile:
    """Labels of any format, and the footage that they are for.

    Attributes:
        several: Whether it labels more than one target.
        identified: Whether it gives its targets ids.
    """

    def __init__(self, path: Path, source: Source, options: TruthOptions | None = None) -> None:
        self._path, self._source, self._options = path, source, options or TruthOptions()
        self._shape = next(iter(source)).image.shape[:2]
        with self._naming_the_file():
            subject = Subject(annotations.names_of(source.path), self._shape)
            self._file = read_annotations(path, subject, self._options.form)
        for text in self._file.warnings:
            source.warn(f"{path}: {text}")
        self.several = annotations.has_several(self._file.labels)
        self.identified = bool(annotations.target_ids(self._file.labels))

    def one(self) -> Truth:
        """Return the only target, or the one that the options name."""
        with self._naming_the_file():
            labels = annotations.of_target(self._file.labels, self._options.target)
            placed = self._placed(dataclasses.replace(self._file, labels=labels))
            boxes = np.full((len(placed.labelled), 4), np.nan)
            placed.labelled[[frame for frame, label in placed.labels if label.ignored]] = False
            seen: dict[int, Label] = {}
            for frame, label in (pair for pair in placed.labels if not pair[1].ignored):
                other = seen.setdefault(frame, label)
                if other.box != label.box and not self._file.rate:
                    raise InputError(self._both(other, label, frame))
                boxes[frame], placed.labelled[frame] = label.box, True
        return Truth(boxes, placed.labelled, placed.reading + _unscored(placed.labelled))

    def many(self) -> Crowd:
        """Return every target."""
        with self._naming_the_file():
            placed = self._placed(self._file)
            placed = placed._replace(reading=placed.reading + _unscored(placed.labelled))
            self._warn_if_mostly_empty(placed)
            return gather(placed, self._file, self._options)

    def every(self) -> Placed:
        """Return every label as it is, with its class named as the options say."""
        with self._naming_the_file():
            placed = self._placed(self._file)
        names = dict(enumerate(self._options.names, self._file.first_class))
        labels = [
            (frame, one._replace(kind=names.get(int(one.kind), one.kind)))
            if one.kind.isdecimal()
            else (frame, one)
            for frame, one in placed.labels
        ]
        return placed._replace(labels=labels)

    def stretch(self, shape: tuple[int, ...]) -> tuple[float, float]:
        """Return the factors for the x and y of boxes on a picture unlike the first in size."""
        size = UNITS[self._options.units] if self._options.units else self._file.size
        return (shape[1] / self._shape[1], shape[0] / self._shape[0]) if size else (1.0, 1.0)

    def _warn_if_mostly_empty(self, placed: Placed) -> None:
        """Tools write a frame that nobody has labelled as they write one with nothing in it."""
        labelled = int(placed.labelled.sum())
        empty = labelled - len({frame for frame, one in placed.labels if one.box is not ABSENT})
        if empty >= max(_MANY_FRAMES, labelled / 2) and not self._ends_early(placed):
            self._source.warn(
                f"{self._path} has no box on {empty} of its {labelled} frames, so a track there "
                "counts as false; if they were never labelled, export only those that were"
            )

    def _ends_early(self, placed: Placed) -> bool:
        """Say whether MOT's rows cover half the footage or less, as those of every nth frame do."""
        if "MOT" not in self._file.format or "by name" in placed.reading:
            return False
        total, last = len(placed.labelled), max(int(one.key or 0) for one in self._file.labels)
        return total - last >= max(_MANY_FRAMES, total // 2)

    def _both(self, first: Label, second: Label, frame: int) -> str:
        if self._file.keyed_by != "picture" and first.line:
            return (
                f"lines {first.line} and {second.line} are both for {self._file.keyed_by} "
                f"{second.key}; for several targets add an id column and choose one with --truth-id"
            )
        return f"it has several boxes on frame {frame} (from 0); to score them all, leave --box out"

    def _placed(self, file: Annotations) -> Placed:
        """Return the labels on the source's frames, in its pixels from 0."""
        placed = place(file, self._source, self._options)
        boxes = [one.box for _, one in placed.labels if one.box is not ABSENT and not one.ignored]
        if not boxes:
            frames = f"{len(placed.labelled)} frames of {self._source.path}"
            raise InputError(f"none of its boxes falls on the {frames}")
        if self._options.first_frame is None and self._ends_early(placed):
            self._source.warn(
                f"the rows of {self._path} end before the middle of the {len(placed.labelled)} "
                "frames, and the rest count as empty; CVAT's MOT numbers the frames of a task "
                "with a step or a later start 1, 2, 3, so export such a task as CVAT for video"
            )
        size = self._size(np.array(boxes))
        origin = self._options.pixel_origin
        if size in (UNITS["percent"], UNITS["fractions"]):
            origin, unit = 0, "percent" if size == UNITS["percent"] else "fractions"
        else:
            origin = next(
                n for n in (origin, file.pixel_origin, placed.pixel_origin) if n is not None
            )
            unit = f"pixels from {origin}"
            if size != self._shape[::-1]:
                unit += f" of {size[0]:g}x{size[1]:g}, scaled to the frames"
        across, down = self._shape[1] / size[0], self._shape[0] / size[1]

        def in_pixels(label: Label) -> Label:
            x, y, w, h = label.box
            box = Box((x - origin) * across, (y - origin) * down, w * across, h * down)
            return label if label.box is ABSENT else label._replace(box=box)

        labels = [(frame, in_pixels(label)) for frame, label in placed.labels]
        return placed._replace(labels=labels, reading=f"{file.format}, {placed.reading}, {unit}")

    def _size(self, boxes: NDArray[np.float64]) -> tuple[float, ...]:
        """Return the frames' width and height in the unit of `boxes`."""
        height, width = self._shape
        if self._options.units:
            return UNITS[self._options.units] or (width, height)
        if stated := self._file.size:
            stretch = stated[0] / stated[1] * height / width
            if stated not in UNITS.values() and not 1 / _ROUNDING < stretch < _ROUNDING:
                raise InputError(
                    f"it labels pictures of {stated[0]:g}x{stated[1]:g}, and {self._source.path} "
                    f"is {width}x{height}; if its boxes fit as they are, add --truth-units pixels"
                )
            return stated
        reach = (boxes[:, :2] + boxes[:, 2:]).max()
        if reach < 1.5:
            raise InputError(
                "its boxes are fractions of the image; they must be in pixels, unless you add "
                "--truth-units fractions"
            )
        # Whole numbers are likely to be pixels, unless they shun three quarters of the picture.
        roomy = width * height > 4 * 100**2 if (boxes % 1 == 0).all() else max(width, height) > 100
        # OTB, MOT, VOT and the tools' exports define their unit. A plain table does not.
        plain = self._file.pixel_origin is None and not self._path.name.startswith("groundtruth")
        if reach <= 100 * _ROUNDING and roomy and plain:
            advice = "say which with --truth-units percent or --truth-units pixels"
            if (boxes % 1).any():
                raise InputError(f"no box goes beyond 100, so they may be in percent; {advice}")
            self._source.warn(
                f"no box of {self._path} goes beyond 100; they are whole numbers, and so are taken "
                f"as pixels and not percent: {advice}"
            )
        return width, height

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from error


def _unscored(labelled: NDArray[np.bool_]) -> str:
    count = np.sum(~labelled)
    return f"; {count} frames are unlabelled or ignored, and are not scored" if count else ""
