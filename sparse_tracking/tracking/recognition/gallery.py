"""A gallery: labelled pictures of targets, and the file that holds them.

The file stores pictures, never features or fitted values, so that any release can read it.
"""

import dataclasses
import functools
import hashlib
import operator
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import written_whole
from sparse_tracking.sparse.models.protocol import StaticTemplates
from sparse_tracking.tracking.recognition.selection import representatives
from sparse_tracking.tracking.recognition.verdict import UNKNOWN
from sparse_tracking.tracking.recognition.views import PICTURE_SIDE, Crop

FORMAT = "sparse_tracking gallery"
VERSION = 1

_MOST_PICTURES = 100_000
_MOST_BYTES = 512 << 20


class Example(NamedTuple):
    """A labelled view, and the name of the clip, video or day that it comes from."""

    label: str
    view: Crop
    source: str = ""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Gallery:
    """Labelled pictures. Immutable; two galleries with the same contents are equal.

    Attributes:
        labels: The classes' names.
        classes: `(count,)` each picture's index into `labels`.
        pictures: `(count, 64, 64)`, as in `Crop`.
        sizes: `(count, 2)` original width and height in pixels.
        levels: `(count, 2)` original values of 0 and 255.
        sources: `(count,)` where each comes from. A source's pictures are in time order.
    """

    labels: tuple[str, ...]
    classes: NDArray[np.int32]
    pictures: NDArray[np.uint8]
    sizes: NDArray[np.float32]
    levels: NDArray[np.float32]
    sources: NDArray[np.str_]

    def __post_init__(self) -> None:
        for label in self.labels:
            check_label(label)
        if len(set(self.labels)) < len(self.labels):
            raise InputError(f"the class names {self.labels} repeat")
        count = np.size(self.classes)
        if not 1 <= count <= _MOST_PICTURES:
            raise InputError(f"a gallery holds 1 to {_MOST_PICTURES} pictures, not {count}")
        for name, (kind, shape) in _ARRAYS.items():
            array = np.array(getattr(self, name))
            if not np.issubdtype(array.dtype, kind) or array.shape != (count, *shape):
                raise InputError(
                    f"{name} should be {kind.__name__} of shape {(count, *shape)}, "
                    f"not {array.dtype} of shape {array.shape}"
                )
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if set(self.classes.tolist()) != set(range(len(self.labels))):
            raise InputError("every class needs a picture, and every picture a class")
        if not (np.isfinite([self.sizes, self.levels]).all() and (self.sizes > 0).all()):
            raise InputError("sizes must be positive, and sizes and levels finite")

    @classmethod
    def of(cls, examples: Sequence[Example]) -> "Gallery":
        """Return the gallery of all `examples`, with its classes in alphabetical order."""
        labels = tuple(sorted({example.label for example in examples}))
        return cls(
            labels,
            classes=np.array([labels.index(example.label) for example in examples], np.int32),
            pictures=np.array([example.view.picture for example in examples], np.uint8),
            sizes=np.array([example.view.size for example in examples], np.float32),
            levels=np.array([example.view.levels for example in examples], np.float32),
            sources=np.array([example.source for example in examples], np.str_),
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Gallery":
        """Read a gallery file of this or an earlier version. Nothing in it is ever executed."""
        arrays = _read_arrays(Path(path))
        try:
            if arrays["labels"].ndim != 1:
                raise InputError("its labels are not a list")
            return cls(tuple(arrays["labels"].tolist()), **{name: arrays[name] for name in _ARRAYS})
        except InputError as error:
            raise InputError(f"gallery {path} is damaged: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the gallery. If that fails, a file already at `path` stays as it was."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        try:
            with written_whole(Path(path)) as scratch, scratch.open("wb") as stream:
                np.savez_compressed(
                    stream, format=FORMAT, version=VERSION, labels=self.labels, **arrays
                )
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error

    def examples(self) -> list[Example]:
        """Return the pictures one by one, as `of` takes them."""
        columns = self.classes, self.pictures, self.sizes.tolist(), self.levels.tolist()
        return [
            Example(self.labels[number], Crop(picture, tuple(size), tuple(levels)), str(source))
            for number, picture, size, levels, source in zip(*columns, self.sources, strict=True)
        ]

    def static_templates(self, per_class: int = 5) -> StaticTemplates:
        """Return a few representative pictures of each class, as Mei and Ling's `T^(s)`."""
        members = (np.flatnonzero(self.classes == number) for number in range(len(self.labels)))
        chosen = np.concatenate(
            [own[representatives(list(self.pictures[own]), per_class)] for own in members]
        )
        return StaticTemplates(self.pictures[chosen].astype(np.float32), self.classes[chosen])

    @functools.cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(ascii((self.labels, self.sources.tolist())).encode())
        for array in (self.classes, self.pictures, self.sizes, self.levels):
            digest.update(array.tobytes())
        return digest.digest()

    def __len__(self) -> int:
        return len(self.classes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gallery) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Gallery({len(self)} pictures of {', '.join(self.labels)})"


_ARRAYS: Mapping[str, tuple[type, tuple[int, ...]]] = {
    "classes": (np.int32, ()),
    "pictures": (np.uint8, (PICTURE_SIDE, PICTURE_SIDE)),
    "sizes": (np.float32, (2,)),
    "levels": (np.float32, (2,)),
    "sources": (np.str_, ()),
}


def check_label(label: object) -> None:
    """Say why `label` cannot name a class, if it cannot."""
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"a class name is text that is not blank, not {label!r}")
    if any(c < " " or "\ud800" <= c <= "\udfff" for c in label):
        raise InputError(f"class name {label!r} has control characters or is not valid UTF-8")
    if label == UNKNOWN:
        raise InputError(
            f"a class cannot be named {UNKNOWN!r}: that is the label of a target like nothing "
            "in the gallery"
        )


def _read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read gallery {path}: {error.strerror}") from None
    try:
        with stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            _check_archive(archive, path)
            return {name: np.asarray(archive[name]) for name in ("labels", *_ARRAYS)}
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as a dozen kinds of error from zipfile and NumPy.
        raise InputError(f"{path} is damaged or is not a gallery: {error}") from error


def _check_archive(archive: Any, path: Path) -> None:
    if sum(member.file_size for member in archive.zip.infolist()) > _MOST_BYTES:
        raise InputError(f"gallery {path} would unpack to more than {_MOST_BYTES >> 20} MiB")
    if "format" not in archive.files or str(archive["format"]) != FORMAT:
        raise InputError(f"{path} is not a gallery; make one with `gallery build`")
    version = operator.index(archive["version"].item())
    if version > VERSION:
        raise InputError(
            f"gallery {path} has version {version}, newer than the version {VERSION} "
            "that this release reads; upgrade sparse_tracking"
        )
    if version < 1:
        raise InputError(f"gallery {path} is damaged: there is no version {version}")
