"""On which frame of a source each label falls."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.tools.truth.annotations import ABSENT, CVAT_MOT, Annotations, Label, names_of
from sparse_tracking.tools.truth.options import TIME_UNITS, TruthOptions

MOST_BOXES = 5_000_000
"""What keyframes may stand for: about as many boxes as the largest table holds."""

_RENAMING = re.compile(r"^[0-9a-f]{8}(-|__)(?=.)|_(jpe?g|png|bmp|tiff?)\.rf\.[0-9a-z]+$")
"""What Label Studio puts before a picture's name, and Roboflow after it."""
_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{1,3}$")


class Placed(NamedTuple):
    """Labels on the frames of a source.

    Attributes:
        labels: Each with its frame's number in the source.
        labelled: `(frames,)`, those that the file speaks of.
        reading: How they were matched.
        pixel_origin: What that suggests, for a format with no rule of its own.
    """

    labels: list[tuple[int, Label]]
    labelled: NDArray[np.bool_]
    reading: str
    pixel_origin: int = 1


def original_stem(stem: str) -> str:
    """Return a picture's name as it was before a labelling tool added to it."""
    return _RENAMING.sub("", stem)


def place(file: Annotations, source: Source, options: TruthOptions) -> Placed:
    """Match the labels to frames, and leave out those that fall on none."""
    matchers = {"line": _by_line, "frame": _by_frame, "stamp": _by_stamp, "picture": _by_picture}
    placed = matchers[file.keyed_by](file, source, options)
    for option, value, kinds in (
        ("start", options.start, ("line",)),
        ("first-frame", options.first_frame, ("frame", "picture")),
        ("time-unit", options.time_unit, ("stamp",)),
    ):
        if value is not None and file.keyed_by not in kinds:
            source.warn(f"--truth-{option} has no effect on a truth that goes by {file.keyed_by}")
    total = len(placed.labelled)
    labels = [(frame, label) for frame, label in placed.labels if 0 <= frame < total]
    beyond = sum(one.box is not ABSENT and not 0 <= frame < total for frame, one in placed.labels)
    if beyond and file.keyed_by in ("line", "frame"):  # The other matchers say what they lack.
        option = "--truth-start" if file.keyed_by == "line" else "--truth-first-frame"
        source.warn(f"left out {beyond} true boxes beyond its {total} frames (see {option})")
    placed.labelled[[frame for frame, _ in labels]] = True
    between = _between_keyframes(placed.labels, placed.labelled)
    return placed._replace(labels=labels + between)


def _by_line(file: Annotations, source: Source, options: TruthOptions) -> Placed:
    # Blank lines and empty rows may be padding, or frames without the target. The count tells.
    readings = [
        [label for label in file.labels if label.gap not in padding]
        for padding in (("blank",), ("blank", "empty"), ())
    ]
    total = _frame_count(source, len(readings[0]))
    start = options.start or 0
    fitting = next((rows for rows in readings if start + len(rows) == total), None)
    if fitting is None and options.start is None:
        raise InputError(
            f"it has {len(readings[0])} boxes, but {source.path} has {total} frames; "
            "say on which frame (from 0) its first line falls with --truth-start"
        )
    rows = fitting or readings[0]
    reading = "a line a frame" + (f" from frame {start}" if start else "")
    if blank := sum(label.gap == "blank" for label in rows):
        reading += f" ({blank} blank lines taken as absence)"
    return Placed(list(enumerate(rows, start)), np.zeros(total, bool), reading)


def _by_frame(file: Annotations, source: Source, options: TruthOptions) -> Placed:
    numbers = [int(label.key or 0) for label in file.labels]
    low, high, first = min(numbers), max(numbers), options.first_frame
    if file.format == CVAT_MOT and first is None and (named := _by_name(file, source, numbers)):
        return named
    from_zero = low == 0 or file.first_frame == 0
    total = _frame_count(source, high + from_zero)
    pace = _pace(file, source, total)
    if first is None:
        first = 0 if from_zero else 1
        # A tool may close a track on the frame after the last.
        boxed = [n for n, one in zip(numbers, file.labels, strict=True) if one.box is not ABSENT]
        last = high if file.first_frame is None else max(boxed, default=low)
        span = f"its frames run from {low} to {high}, and {source.path} has {total}"
        advice = "say which number it gives to the first frame with --truth-first-frame"
        if low < 0 or int((last - first) * pace) >= total:
            raise InputError(f"{span}; {advice}")
        if low > 0 and high < total and file.first_frame is None:
            raise InputError(f"{span}, so they may count from 0 or from 1; {advice}")
    frames = [round((number - first) * pace) for number in numbers]
    labelled = np.array([frame + first in file.covered for frame in range(total)])
    reading = f"frames from {first}" + (f" at {file.rate:.4g} a second" if pace != 1 else "")
    return Placed(list(zip(frames, file.labels, strict=True)), labelled, reading, int(first != 0))


def _by_name(file: Annotations, source: Source, numbers: list[int]) -> Placed | None:
    """Place CVAT's MOT on pictures whose names are numbers, which it writes as the frames."""
    frames = {int(p.stem): frame for frame, p in enumerate(source.pictures) if p.stem.isdecimal()}
    if len(frames) < len(source.pictures) or not frames.keys() >= set(numbers):
        return None
    if all(frames[number] == number - 1 for number in numbers):
        return None
    if min(numbers) > 0 and max(numbers) <= len(frames):
        raise InputError(
            "its frames may count from 1, or be the names of these pictures, as when CVAT was "
            f"given them; say which with --truth-first-frame 1 or --truth-first-frame {min(frames)}"
        )
    labels = [(frames[number], label) for number, label in zip(numbers, file.labels, strict=True)]
    return Placed(labels, np.ones(len(frames), bool), "pictures by name")


def _pace(file: Annotations, source: Source, total: int) -> float:
    """Return the source's frames for each of the tool's, which may count at a rate of its own."""
    counted_alike = file.length is not None and abs(file.length - total) <= 1
    if not file.rate or counted_alike or (source.pictures and file.length is None):
        return 1.0
    pace = source.rate / file.rate
    return 1.0 if abs(pace - 1) < 1e-4 else pace


def _by_picture(file: Annotations, source: Source, options: TruthOptions) -> Placed:
    stems = _own_pictures(file.pictures, names_of(source.path))
    if others := len(file.pictures) - len(stems):
        source.warn(f"left out {others} of the truth's pictures, which are in other clips' folders")
    # A picture without a box is labelled too.
    labels = [label for label in file.labels if label.key in stems]
    boxed = {label.key for label in labels}
    labels += [Label(0, ABSENT, key) for key in stems if key not in boxed]
    by_name = {path.stem.lower(): frame for frame, path in enumerate(source.pictures)}
    found = {k: by_name.get(s, by_name.get(original_stem(s))) for k, s in stems.items()}
    frames = {key: frame for key, frame in found.items() if frame is not None}
    if frames and options.first_frame is None:
        if missing := [stems[key] for key in stems if key not in frames]:
            source.warn(f"it lacks {len(missing)} of the truth's pictures, such as {missing[0]}")
        placed = [(frames.get(int(label.key or 0), -1), label) for label in labels]
        return Placed(placed, np.zeros(len(source.pictures), bool), "pictures by name")
    digits = {key: re.findall(r"\d{1,18}", original_stem(stem)) for key, stem in stems.items()}
    numbers = {key: int(runs[-1]) for key, runs in digits.items() if runs}
    if len(set(numbers.values())) < len(stems):
        raise InputError(
            f"its pictures, such as {next(iter(stems.values()))!r}, are not those of {source.path} "
            "and are not numbered as frames; evaluate the folder of the pictures that were labelled"
        )
    labels = [label._replace(key=numbers[int(label.key or 0)]) for label in labels]
    by_number = _by_frame(dataclasses.replace(file, labels=labels), source, options)
    return by_number._replace(reading=f"pictures numbered as {by_number.reading}")


def _own_pictures(pictures: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """Return the pictures' stems by key. Of several clips, the footage's name chooses one."""
    paths = dict(enumerate(PurePosixPath(name.lower().replace("\\", "/")) for name in pictures))
    stems = {key: _SUFFIX.sub("", path.name) for key, path in paths.items()}
    for name in (None, *names):
        own = {key: s for key, s in stems.items() if name is None or name in paths[key].parts}
        if own and len(set(own.values())) == len(own):
            return own
    twice = collections.Counter(stems.values()).most_common(1)[0][0]
    raise InputError(
        f"it has several pictures named {twice!r}; export one clip at a time, with one annotation "
        "of each picture"
    )


def _by_stamp(file: Annotations, source: Source, options: TruthOptions) -> Placed:
    keys = list(dict.fromkeys(label.key or 0 for label in file.labels))
    stamps = np.array(source.stamps())
    reading, _, best = match_stamps(keys, stamps, source, options)
    if len(best) < len(keys):
        source.warn(f"{len(keys) - len(best)} of the truth's {len(keys)} stamps match no frame")
    frames = {keys[row]: frame for frame, row in best.items()}
    placed = [(frames.get(label.key or 0, -1), label) for label in file.labels]
    return Placed(placed, np.zeros(len(stamps), bool), reading, pixel_origin=0)


def match_stamps(
    keys: Sequence[Decimal | int], stamps: NDArray[np.int64], source: Source, options: TruthOptions
) -> tuple[str, NDArray[np.float64], dict[int, int]]:
    """Find the unit and the clock of a truth's stamps, by those of the source's frames.

    Returns:
        That reading, each key as nanoseconds since the first frame, and by frame the nearest key.
    """
    times, wanted = (stamps - stamps[0]).astype(np.float64), {}
    for unit in [options.time_unit] if options.time_unit else TIME_UNITS:
        for clock, zero in (("", int(stamps[0])), (" since the first frame", 0)):
            since = [float(key * TIME_UNITS[unit] - zero) for key in keys]
            wanted[f"stamps in {unit}{clock}"] = np.array(since)
    tried = {name: _nearest(one, times, 0.5 * SECOND / source.rate) for name, one in wanted.items()}
    reading, best = max(tried.items(), key=lambda item: len(item[1]))
    # A wrong unit puts every row on the first frame, or on none.
    if len(best) < min(len(keys), len(stamps)) / 2 or not best:
        raise InputError(
            f"its stamps ({keys[0]} to {keys[-1]}) match too few frames of "
            f"{source.path}, which run from {stamps[0] / SECOND:.3f} to {stamps[-1] / SECOND:.3f} "
            "s; put them on its clock, name their unit with --truth-time-unit, or number the rows "
            "by frame"
        )
    if any(len(other) == len(best) and other != best for other in tried.values()):
        raise InputError("its stamps fit in more than one unit; name it with --truth-time-unit")
    return reading, wanted[reading], best


def _nearest(
    wanted: NDArray[np.float64], times: NDArray[np.float64], slack: float
) -> dict[int, int]:
    """Pair frames with the rows nearest in time, each at most once."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    frames = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
    misses = np.abs(times[frames] - wanted)
    return {int(frames[row]): int(row) for row in np.argsort(-misses) if misses[row] <= slack}


def _between_keyframes(
    placed: list[tuple[int, Label]], labelled: NDArray[np.bool_]
) -> list[tuple[int, Label]]:
    """Return the labels that keyframes stand for on the labelled frames after them."""
    tracks = collections.defaultdict(list)
    for frame, label in sorted(placed, key=lambda pair: pair[0]):
        tracks[label.target].append((frame, label))
    spans = [
        (range(max(first + 1, 0), min(last, len(labelled))), first, last, label, following)
        for track in tracks.values()
        for (first, label), (last, following) in itertools.pairwise(
            [*track, (len(labelled), track[-1][1])]
        )
        if label.onward and label.box is not ABSENT
    ]
    if sum(len(span[0]) for span in spans) > MOST_BOXES:
        raise InputError(f"it stands for over {MOST_BOXES:,} boxes; export a shorter clip")
    between = []
    for frames, first, last, label, following in spans:
        goal = label.box if following.box is ABSENT else following.box
        for frame in (frame for frame in frames if labelled[frame]):
            share = (frame - first) / (last - first)
            box = Box(*(a + share * (b - a) for a, b in zip(label.box, goal, strict=True)))
            between.append((frame, label._replace(box=box)))
    return between


def _frame_count(source: Source, expected: int) -> int:
    """Count the frames, unless the source's header already agrees with the truth."""
    return expected if source.total == expected else len(source.stamps())
