"""Folders of pictures, and TIFF stacks."""

import collections
import contextlib
import functools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import cv2
import numpy as np
import PIL.Image

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image, check_frame
from sparse_tracking.io.sources.frame import Pending, Source, typical_rate
from sparse_tracking.io.sources.pictures import (
    PICTURE_SUFFIXES,
    check_size,
    opencv_name,
    read_picture,
)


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
    """A picture a frame. Names that are Unix times give the stamps."""

    def __init__(self, folder: Path, rate: float | None = None) -> None:
        super().__init__(folder)
        self.files = files_in(folder, PICTURE_SUFFIXES)
        self.pictures = self._one_series(list(self.files))
        self.total = len(self.pictures)
        stamps = {path: stamp_in_name(path.stem) for path in self.pictures}
        # Names that repeat a time hold that of the recording, or one too coarse for its frames.
        if rate is None and all(stamps.values()) and len(set(stamps.values())) == self.total:
            self.pictures.sort(key=stamps.__getitem__)
            self._stamps = sorted(stamps.values())
            self.rate = typical_rate(self._stamps)
        else:
            self.rate, self.timed = rate or self.rate, rate is not None
            self._stamps = [round(index * SECOND / self.rate) for index in range(self.total)]

    def pending(self) -> Iterator[Pending]:
        """Yield the pictures in natural order."""
        for stamp, path in zip(self._stamps, self.pictures, strict=True):
            yield Pending(stamp, functools.partial(read_picture, path))

    def _one_series(self, pictures: list[Path]) -> list[Path]:
        """Return the pictures, or refuse them where their names show more than one camera's."""
        series = collections.defaultdict(list)
        for path in pictures:
            series[re.sub(r"[0-9]+", "/", path.stem.lower())].append(path)
        main, *others = sorted(series.values(), key=len, reverse=True)
        numbered = sum(len(paths) for paths in series.values() if len(paths) > 1)
        if others and numbered > len(pictures) / 2:
            more = f" and {count} more" if (count := len(pictures) - len(main) - 1) else ""
            raise InputError(
                f"{self.path}: {others[0][0].name}{more} would be out of place among frames named "
                f"like {main[0].name}; keep one series of pictures in a folder, and nothing else"
            )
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
        self.rate, self.timed = rate or self.rate, rate is not None

    def pending(self) -> Iterator[Pending]:
        """Yield the pages."""
        with contextlib.ExitStack() as files:
            # OpenCV walks through all pages to read one. Pillow keeps its place, but narrows some
            # kinds of sample, so it serves where both agree on the first page.
            stack = None
            with contextlib.suppress(Exception):
                opened = files.enter_context(PIL.Image.open(self._name, formats=["TIFF"]))
                first = _pillow_page(opened, 0)
                if first.dtype == self._first.dtype and np.array_equal(first, self._first, True):
                    stack = opened
            for index in range(self.total or 0):
                decode = functools.partial(self._page, index, stack)
                yield Pending(round(index * SECOND / self.rate), decode)

    def _page(self, index: int, stack: PIL.Image.Image | None) -> Image:
        if index == 0:
            return self._first
        if stack is not None:
            try:
                return _pillow_page(stack, index)
            except InputError:
                raise
            except Exception as error:  # Pillow fails in many ways on bad bytes.
                raise InputError("it cannot be decoded") from error
        decoded, pages = cv2.imreadmulti(self._name, index, 1, flags=cv2.IMREAD_UNCHANGED)
        if not decoded:
            raise InputError("it cannot be decoded")
        return check_frame(pages[0])


def _pillow_page(stack: PIL.Image.Image, index: int) -> Image:
    stack.seek(index)
    check_size(*stack.size)
    page = np.asarray(stack)
    page = page[..., 2::-1] if page.ndim == 3 else page
    return check_frame(np.array(page, page.dtype.newbyteorder("="), order="C"))


def stamp_in_name(stem: str) -> int:
    """Return the Unix time in a name, given in s, ms, µs or ns, in nanoseconds; or 0."""
    times = re.findall(r"(?<![0-9.])1[0-9]{9}(?:\.[0-9]+|(?:[0-9]{3}){0,3})(?![0-9])", stem)
    digits = times[0].replace(".", "") if len(times) == 1 else ""
    return int(digits[:19].ljust(19, "0"))
