"""From the paths that a user names to footage and its labels."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.folder import files_in
from sparse_tracking.io.sources.opening import truth_file_in
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES
from sparse_tracking.tools.evaluation.planning import find_sources, truth_for
from sparse_tracking.tools.truth.voc import is_voc
from sparse_tracking.tools.truth.yolo import is_label_file

NOTICE = "MODEL-LABELLED.md"
"""The file that marks a data set as `pick` wrote it."""
PRELABELS = "annotations/instances_default.json"
"""Its labels, where CVAT expects COCO's."""

_PICTURE_FOLDERS = (
    "images",
    "images/*",
    "*/images",
    "JPEGImages",
    "obj_*_data",
    "train",
    "val*",
    "test",
)
"""Where YOLO, CVAT, Label Studio and Roboflow put a data set's pictures."""
_NOT_LABELS = ("notes.json",)
_LOG = logging.getLogger(__name__)


class Labelled(NamedTuple):
    """Footage, under a name that no other has, and its labels."""

    name: str
    footage: Path
    labels: Path


def find_labelled(paths: Sequence[Path], pattern: str | None) -> list[Labelled]:
    """Return the footage in `paths`, with the labels that `pattern` names or that lie with it."""
    found = []
    for path in paths:
        if not path.exists():
            raise InputError(f"cannot read {path}: No such file or directory")
    parts = {folder: path for path in paths for folder in _picture_folders(path) or [path]}
    sources = find_sources(list(parts))
    for name, footage in sources.items():
        labels = truth_for(footage, pattern, several=len(sources) > 1)
        labels = labels or _labels_near(footage, parts.get(footage, footage))
        if labels is None:
            raise InputError(
                f"{footage}: no labels lie with it; name them with --truth, or make some with "
                "`sparse-tracking pick`"
            )
        if labels.match(PRELABELS) and (labels.parent.parent / NOTICE).is_file():
            _LOG.warning(
                "%s is model-labelled, and teaches the network little but its own errors; correct "
                "it and give the export with --truth",
                labels,
            )
        found.append(Labelled(name, footage, labels))
    return found


def _picture_folders(root: Path) -> list[Path]:
    if not root.is_dir() or truth_file_in(root) or files_in(root, PICTURE_SUFFIXES):
        return []
    folders = {folder for pattern in _PICTURE_FOLDERS for folder in root.glob(pattern)}
    return sorted(f for f in folders if f.is_dir() and files_in(f, PICTURE_SUFFIXES))


def _labels_near(folder: Path, root: Path) -> Path | None:
    """Return YOLO's or VOC's labels for a folder of pictures, or else its data set's one export."""
    if not folder.is_dir():
        return None
    mirrored = re.sub(r"(.*)(?<![^/])images(?![^/])", r"\1labels", folder.absolute().as_posix())
    for place in (Path(mirrored), folder):
        if place.is_dir() and any(map(is_label_file, place.iterdir())):
            return place
    for place in (folder, Path(mirrored), *folder.absolute().parent.glob("[Aa]nnotations")):
        if place.is_dir() and any(map(is_voc, files_in(place, (".xml",)))):
            return place
    for place in (folder, root / "annotations", root):
        exports = files_in(place, (".json", ".xml")) if place.is_dir() else []
        exports = [path for path in exports if path.name not in _NOT_LABELS]
        # Several are those of a data set's parts, as in COCO's `instances_train.json`.
        own = [path for path in exports if path.stem.lower().endswith(folder.name.lower())]
        if len(own or exports) == 1:
            return (own or exports)[0]
        if exports:
            raise InputError(f"{place} holds several files of labels; name one with --truth")
    return None
