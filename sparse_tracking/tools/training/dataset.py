"""Reading labelled footage into examples, and saying what is left out."""

import collections
import dataclasses
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from sparse_tracking.class_names import usual_name
from sparse_tracking.clock import SECOND
from sparse_tracking.detection.network.model import NetworkModel
from sparse_tracking.detection.network.preprocessing import Bytes, as_bytes, is_grey
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, clipped, share_inside, shifted
from sparse_tracking.imaging.view import View
from sparse_tracking.io.sources.folder import FolderSource, files_in
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.io.sources.opening import checked_span, open_source, truth_file_in
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES
from sparse_tracking.tools.evaluation.planning import is_bag
from sparse_tracking.tools.training.examples import IGNORED, TrainingFrame, keep_picture
from sparse_tracking.tools.training.finding import Labelled
from sparse_tracking.tools.truth.annotations import ABSENT, Label
from sparse_tracking.tools.truth.matching import TruthFile, TruthOptions
from sparse_tracking.tools.truth.placing import original_stem

_MOST_OUTSIDE = 0.02  # The share of boxes that may lie wholly outside their pictures.
_MOST_EMPTY = 1 / 3  # If more of the frames have no box, they are more likely unlabelled.
_MOST_KEPT = 2.4  # Times the network's resolution. No augmentation enlarges further.
_NUMBERED = re.compile(r"(.*?)[-_. ]*(\d+(?:\.\d+)?)\D*")
_LEAST_STAMP = 1e9  # A larger number in a name is a Unix time, and no frame's number.
_LOG = logging.getLogger(__name__)


class _Stills(FolderSource):
    """A data set's pictures, which need not be named alike as one clip's frames are."""

    def _one_series(self, pictures: list[Path]) -> list[Path]:
        return pictures


def open_labelled(
    item: Labelled, topic: str | None, start: float | None, end: float | None, rate: float | None
) -> Source:
    """Open the footage as `open_source` does, but with every picture of a data set."""
    path = item.footage
    if path.is_dir() and not truth_file_in(path) and files_in(path, PICTURE_SUFFIXES)[1:]:
        source = _Stills(path, rate)
        source.start, source.end = checked_span(str(path), start, end, rate)
        return source
    return open_source(path, topic if is_bag(path) else None, start, end, rate=rate)


@dataclasses.dataclass
class Dataset:
    """Gathers examples in `folder`, as `model` would see them.

    Attributes:
        keep_empty: Whether every frame that the labels list without a box is truly empty.
        examples: Their classes are places in `kinds`.
        kinds: How many boxes each class has, by what the labels call it.
    """

    folder: Path
    model: NetworkModel
    view: Callable[[], View]
    options: TruthOptions
    keep_empty: bool = False
    examples: list[TrainingFrame] = dataclasses.field(default_factory=list)
    kinds: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def add(self, item: Labelled, source: Source) -> str:
        """Read one source's labelled frames, and return how the labels were understood."""
        truth = TruthFile(item.labels, source, self.options)
        placed = truth.every()
        labels = collections.defaultdict(list)
        for index, label in placed.labels:
            if label.box is not ABSENT:
                labels[index].append(label)
        wanted = self._frames(source, set(labels), placed.labelled)
        view, before, left_out = self.view(), len(self.examples), collections.Counter[str]()
        for frame in tqdm(
            _among(source, wanted), item.name, len(wanted), False, unit=" frames", disable=None
        ):
            picture = as_bytes(view.prepare(frame.image))
            factors = truth.stretch(frame.image.shape) * 2
            own = [
                one._replace(box=Box(*np.multiply(one.box, factors).tolist()))
                for one in labels[frame.index]
            ]
            boxes = list(self._usable(own, frame.image.shape, view, left_out))
            self._keep(picture, boxes, *_place_in_time(item.name, source, frame))
        outside = left_out["lie outside their pictures"]
        if outside > _MOST_OUTSIDE * sum(map(len, labels.values())):
            raise InputError(
                f"{item.labels}: {outside} of its boxes lie outside the pictures of {source.path}; "
                "give the labels of this footage, or name their layout or unit with "
                "--truth-format or --truth-units"
            )
        for reason, count in (+left_out).items():
            source.warn(f"{count} boxes are not learned: they {reason}")
        return f"{item.labels}: {placed.reading}; {len(self.examples) - before} frames"

    def _frames(self, source: Source, boxed: set[int], labelled: np.ndarray) -> set[int]:
        """Return the frames to read. Tools export one that nobody has labelled as an empty one."""
        empty = set(np.flatnonzero(labelled).tolist()) - boxed
        if unlabelled := int(np.sum(~labelled)):
            source.warn(f"{unlabelled} frames have no labels, and are left out")
        if self.keep_empty:
            return boxed | empty
        first, last = min(boxed), max(boxed)
        kept = {index for index in empty if first < index < last}
        if len(kept) > _MOST_EMPTY * (len(boxed) + len(kept)):
            kept = set()
        if empty - kept:
            source.warn(
                f"{len(empty - kept)} frames have no box, and are left out as they may be "
                "unlabelled; if they are truly empty, add --keep-empty"
            )
        return boxed | kept

    def _usable(
        self, labels: list[Label], shape: tuple[int, ...], view: View, left_out: dict[str, int]
    ) -> Iterator[tuple[Box, int]]:
        """Yield the boxes in the view's pixels with their classes, and count the others."""
        asked, (x, y) = {*map(usual_name, self.options.classes)}, view.origin
        for label in labels:
            kind, reason = usual_name(label.kind), ""
            if share_inside(label.box, shape) == 0:
                left_out["lie outside their pictures"] += not label.ignored
                continue
            if label.ignored:
                reason = "are marked to be ignored, so they are no background either"
            elif asked and kind not in asked:
                reason = "are of other classes than --truth-classes, and are ignored"
            elif not view.admits(label.box):
                reason = "are hidden by --crop or --mask"
            if reason:
                left_out[reason] += 1
            else:
                self.kinds[kind] += 1
            number = IGNORED if reason else list(self.kinds).index(kind)
            yield shifted(label.box, -x, -y), number

    def _keep(
        self, picture: Bytes, boxes: list[tuple[Box, int]], video: str, seconds: float
    ) -> None:
        table = np.reshape([clipped(box, picture.shape) for box, _ in boxes], (-1, 4))
        corners = np.hstack([table[:, :2], table[:, :2] + table[:, 2:]]).astype(np.float32)
        if (factor := _MOST_KEPT * self.model.scale(picture.shape)) < 1:
            small = cv2.resize(picture, None, None, factor, factor, cv2.INTER_AREA)
            picture, corners = np.asarray(small), corners * factor
        file = self.folder / f"{len(self.examples)}.jpg"
        keep_picture(picture, file)
        classes = np.array([number for _, number in boxes], np.int64)
        scale, grey = self.model.scale(picture.shape), is_grey(picture)
        self.examples.append(TrainingFrame(file, corners, classes, scale, grey, video, seconds))


def _among(source: Source, wanted: set[int]) -> Iterator[Frame]:
    last = max(wanted)
    for frame in source:
        if frame.index in wanted:
            yield frame
        if frame.index >= last:
            return


def _place_in_time(name: str, source: Source, frame: Frame) -> tuple[str, float]:
    """Return a frame's video and time. A picture called `drive-000816` is of the video `drive`."""
    stem = original_stem(source.pictures[frame.index].stem) if source.pictures else ""
    parts = _NUMBERED.fullmatch(stem)
    if not parts or float(parts[2]) >= _LEAST_STAMP:
        return name, frame.stamp / SECOND
    # A video's pictures may lie in several folders, as those of a data set's `train` and `val` do.
    return parts[1] or name, float(parts[2]) / source.rate
