"""Folders of pictures, and TIFF stacks."""

import collections
import functools
import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from pathlib import Path

import cv2

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.io.sources.frame import SECOND, Pending, Source, typical_rate
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES, opencv_name, read_picture


def natural_key(path: Path) -> list[str | int]:
    """Order names by the value of their numbers: `2.png` comes before `10.png`."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def files_in(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Return the folder's files of those suffixes in natural order, without hidden ones."""
    named = (path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    return sorted((p for p in named if p.name[0] != "." and not p.is_dir()), key=natural_key)


def recording_of(name: str) -> str:
    """Return what the parts of a split bag share: `run`, of `run_0.mcap` and `run_1.mcap.zstd`."""
    return re.sub(r"_\d+(\.[a-z]\w*)+$", "", name)


class FolderSource(Source):
    """A picture a frame. Names that are Unix times, in seconds or nanoseconds, give the stamps."""

    def __init__(self, folder: Path, rate: float | None = None) -> None:
        super().__init__(folder)
        self.files = files_in(folder, PICTURE_SUFFIXES)
        self.pictures = self._main_series(list(self.files))
        self.total = len(self.pictures)
        stamps = {path: _stamp_in_name(path.stem) for path in self.pictures}
        if rate is None and all(stamps.values()):
            self.pictures.sort(key=stamps.__getitem__)
            self._stamps = sorted(stamps.values())
            self.rate = typical_rate(self._stamps)
        else:
            self.rate = rate or self.rate
            self._stamps = [round(index * SECOND / self.rate) for index in range(self.total)]

    def pending(self) -> Iterator[Pending]:
        """Yield the pictures in natural order."""
        for stamp, path in zip(self._stamps, self.pictures, strict=True):
            yield Pending(stamp, functools.partial(read_picture, path))

    def _main_series(self, pictures: list[Path]) -> list[Path]:
        """Leave out strays such as `preview.png`, where most names follow one numbered pattern."""
        patterns = [re.sub(r"[0-9]+", "/", path.stem.lower()) for path in pictures]
        pattern, count = collections.Counter(patterns).most_common(1)[0]
        if "/" in pattern and len(pictures) / 2 < count < len(pictures):
            strays = [p for p, other in zip(pictures, patterns, strict=True) if other != pattern]
            pictures = [p for p, other in zip(pictures, patterns, strict=True) if other == pattern]
            more = f" and {len(strays) - 1} more" if len(strays) > 1 else ""
            self.warn(f"ignored {strays[0].name}{more}: not named like {pictures[0].name}")
        seen: dict[str, Path] = {}
        for path in pictures:
            if seen.setdefault(path.stem, path) != path:
                raise InputError(
                    f"{self.path}: {seen[path.stem].name} and {path.name} are the same frame; "
                    "keep one kind of picture in a folder"
                )
        return pictures


class StackSource(Source):
    """One picture file: a TIFF's pages, or a single frame."""

    def __init__(self, path: Path, rate: float | None = None) -> None:
        super().__init__(path)
        self._first = read_picture(path)
        self._name = opencv_name(path)
        self.total = max(cv2.imcount(self._name), 1)
        self.rate = rate or self.rate

    def pending(self) -> Iterator[Pending]:
        """Yield the pages."""
        for index in range(self.total or 0):
            yield Pending(round(index * SECOND / self.rate), functools.partial(self._page, index))

    def _page(self, index: int) -> Image:
        if index == 0:
            return self._first
        decoded, pages = cv2.imreadmulti(self._name, index, 1, flags=cv2.IMREAD_UNCHANGED)
        if not decoded:
            raise InputError("it cannot be decoded")
        return check_frame(pages[0])


def _stamp_in_name(stem: str) -> int:
    """Return the Unix time that a file is named after in nanoseconds, or 0."""
    if re.fullmatch(r"1[0-9]{18}", stem):
        return int(stem)
    return int(Decimal(stem) * SECOND) if re.fullmatch(r"1[0-9]{9}\.[0-9]+", stem) else 0
