"""Where a gallery's examples come from: folders of crops, and tracked clips."""

import contextlib
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import cv2
from tqdm import tqdm

from sparse_tracking.api.multi_tracker import MultiTracker
from sparse_tracking.api.tracks import Track
from sparse_tracking.class_names import class_key
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import share_inside
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources.folder import natural_key
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES, read_picture
from sparse_tracking.tracking.multi.association import at_border
from sparse_tracking.tracking.recognition.gallery import Example, check_label
from sparse_tracking.tracking.recognition.selection import representatives
from sparse_tracking.tracking.recognition.views import Crop, view_in, view_of

_LOG = logging.getLogger(__name__)

_LEAST_CONFIDENCE = 0.6
_MOST_OCCLUDED = 0.25
_LEAST_INSIDE = 0.9
_CROPS = 12  # How many `track --crops` writes of a track. Chosen.
_MOST_HELD = 2000
"""Views of a clip in memory. Beyond it they are thinned, so a clip may be of any length."""


def class_name(text: str) -> str:
    """Return a checked label. Accents are composed, as file systems differ in that."""
    check_label(text)
    return unicodedata.normalize("NFC", text)


def pictures_under(folder: Path, above: tuple[Path, ...] = ()) -> tuple[list[Path], list[Path]]:
    """Return the pictures at any depth of `folder` in natural order, and its other files."""
    pictures: list[Path] = []
    others: list[Path] = []
    for path in _entries(folder):
        if not path.is_dir():
            is_picture = path.suffix.lower() in PICTURE_SUFFIXES and path.is_file()
            (pictures if is_picture else others).append(path)
        elif path.resolve() not in (inside := (*above, folder.resolve())):
            deeper = pictures_under(path, inside)
            pictures, others = pictures + deeper[0], others + deeper[1]
    return pictures, others


def folder_examples(folder: Path) -> tuple[list[Example], list[Path]]:
    """Read `folder/<class>/*`, with a warning for what cannot be used.

    Returns:
        The examples, and every picture file that was found.
    """
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; a gallery is built from FOLDER/<class>/<pictures>")
    examples: list[Example] = []
    files: list[Path] = []
    spellings: dict[str, str] = {}
    strays = [path for path in _entries(folder) if not path.is_dir()]
    for home in filter(Path.is_dir, _entries(folder)):
        pictures, others = pictures_under(home)
        files, strays = files + pictures, strays + others
        views = _read_views(pictures, home.name)
        if not views:
            _LOG.warning("left out class %r: there is no usable picture in %s", home.name, home)
            continue
        label = spellings.setdefault(class_key(home.name), class_name(home.name))
        sources = sources_of([p.relative_to(home) for p in views])
        examples += [Example(label, *pair) for pair in zip(views.values(), sources, strict=True)]
    if not examples:
        raise InputError(
            f"{folder} has no class with a usable picture; expected FOLDER/<class>/<pictures>"
        )
    if strays:
        more = f" and {len(strays) - 1} more" if len(strays) > 1 else ""
        _LOG.warning("ignored %s%s: not a picture in a class's folder", strays[0], more)
    return examples, files


def sources_of(paths: Sequence[Path]) -> list[str]:
    """Name the clip, video or day of each of a class's files, given from the class's folder.

    That is its subfolder; or else its name without the counter, which is the number that takes
    the most values. So `north_0017.png` and `0017_north.png` both come from `north`.
    """
    pieces = [re.split(r"([0-9]+)", path.stem) for path in paths]
    places = range(1, max(map(len, pieces)), 2)
    counter = max(places, key=lambda i: len({p[i] for p in pieces if i < len(p)}), default=0)
    names = ["".join(p[:counter] + p[counter + 1 :]).strip("_-. ") for p in pieces]
    if len(set(names)) > len(names) / 2:  # Names that mostly differ say nothing of a source.
        names = [""] * len(names)
    return [
        path.parent.as_posix() if path.parent.parts else name
        for path, name in zip(paths, names, strict=True)
    ]


class BestViews:
    """Varied views of one track, from the frames in which it is sure, whole and unhidden.

    Attributes:
        clear: How many such frames there have been.
    """

    def __init__(self, count: int, most_held: int) -> None:
        self._count, self._most_held, self.clear = count, most_held, 0
        self._views: list[Crop] = []

    def add(self, image: Image, track: Track) -> None:
        """Take the track's view in one more frame, if that is clear."""
        if (
            track.state == "tracking"
            and track.confidence >= _LEAST_CONFIDENCE
            and not track.occluded_share > _MOST_OCCLUDED  # NaN where it was not measured.
            and share_inside(track.box, image.shape) >= _LEAST_INSIDE
            and (track.manual or not at_border(track.box, image.shape))  # The picture cuts it.
            and not (view := view_in(image, track.box)).is_flat
        ):
            self._views.append(view)
            self.clear += 1
        if len(self._views) > self._most_held + self._count:
            self._views = self.chosen(max(self._count, self._most_held // 4))

    def chosen(self, count: int | None = None) -> list[Crop]:
        """Return the most representative ones, in time order."""
        pictures = [view.picture for view in self._views]
        return [self._views[index] for index in representatives(pictures, count or self._count)]


def clip_views(
    frames: Iterable[Frame], tracker: MultiTracker, count: int, track_id: int = 1
) -> tuple[list[Crop], int]:
    """Follow one track, and return `count` views of it and the number of its clear frames.

    None is taken after it has been lost: what is found again might be another vehicle, and would
    be given this one's label.
    """
    views, begun = BestViews(count, _MOST_HELD), False
    for frame in frames:
        track = next((track for track in tracker.update(frame) if track.id == track_id), None)
        if track and track.state == "lost":
            _LOG.warning("lost the target by frame %d; the rest was not used", frame.index)
            break
        if track:
            views.add(frame.image, track)
        elif begun:
            break
        begun = track is not None
    return views.chosen(), views.clear


@contextlib.contextmanager
def crops_writer(folder: Path, clip: str) -> Iterator[Callable[[Image, Sequence[Track]], None]]:
    """Yield what takes each frame's tracks. A track's crops go into its own folder as it ends."""
    live: dict[int, BestViews] = {}

    def finish(track_id: int) -> None:
        home = folder / f"{re.sub(r'[^0-9A-Za-z]+', '_', clip)}_track{track_id}"
        for number, view in enumerate(live.pop(track_id).chosen(), 1):
            size = [max(round(side), 2) for side in view.size]
            home.mkdir(exist_ok=True)
            _, data = cv2.imencode(".png", cv2.resize(view.picture, size))
            (home / f"{number:02}.png").write_bytes(data.tobytes())

    def write(image: Image, tracks: Sequence[Track]) -> None:
        for track_id in live.keys() - {track.id for track in tracks}:
            finish(track_id)
        for track in tracks:
            live.setdefault(track.id, BestViews(_CROPS, 10 * _CROPS)).add(image, track)

    try:
        yield write
    finally:
        for track_id in list(live):
            finish(track_id)


def _entries(folder: Path) -> list[Path]:
    """Return what a folder holds, without what an operating system hides there."""
    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    return sorted(shown, key=lambda path: (natural_key(path), path.name))


def _read_views(paths: list[Path], title: str) -> dict[Path, Crop]:
    views = {}
    for path in tqdm(paths, title, leave=False, unit=" pictures", disable=None):
        try:
            view = view_of(read_picture(path))
        except InputError as error:
            _LOG.warning("skipped %s", error)
            continue
        if view.is_flat:
            _LOG.warning("skipped %s: it is blank", path)
        else:
            views[path] = view
    return views
