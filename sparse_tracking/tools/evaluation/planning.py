"""From the paths that a user names to the footage that is evaluated."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.folder import files_in, natural_key
from sparse_tracking.io.sources.opening import bag_files_in, is_one_recording, truth_file_in
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES
from sparse_tracking.io.sources.video import VIDEO_SUFFIXES

_LOG = logging.getLogger(__name__)


def find_sources(paths: Sequence[Path]) -> dict[str, Path]:
    """Return the sources by distinct names. A folder of sequences or bags stands for each."""
    found = {os.path.realpath(member): member for path in paths for member in _members(path)}
    # `..` is removed, but a link keeps the name that the user knows it by.
    parts = [Path(os.path.normpath(path.absolute())).parts for path in found.values()]
    names = {}
    for own, path in zip(parts, found.values(), strict=True):
        depths = range(1, len(own) + 1)
        depth = next((d for d in depths if [p[-d:] for p in parts].count(own[-d:]) == 1), len(own))
        names["/".join(own[-depth:]).encode(errors="replace").decode()] = path
    return names


def truth_for(source: Path, pattern: str | None, several: bool) -> Path | None:
    """Return a source's truth: `pattern` with `{name}` filled in, or else its folder's own."""
    if pattern is None:
        numbered = sorted(source.glob("groundtruth_rect.*.txt")) if source.is_dir() else []
        if numbered and not truth_file_in(source):
            raise InputError(
                f"{source}: it has several targets; choose one, as --truth {numbered[0]}"
            )
        return truth_file_in(source)
    if several and "{name}" not in pattern:
        raise InputError(
            f"{pattern}: one --truth file cannot serve several sources; "
            "write {name} where each one's name goes, as in labels/{name}.csv"
        )
    return filled_in(pattern, source)


def filled_in(pattern: str, source: Path) -> Path:
    """Return the file of a source, whose name takes the place of any `{name}`."""
    stem = Path(re.sub(r"\.(zstd|active)$", "", source.name)).stem
    name = source.absolute().name if source.is_dir() else stem
    return Path(pattern.replace("{name}", name))


def is_bag(path: Path) -> bool:
    """Tell a bag's file or folder by its name, without opening it."""
    if path.is_dir():
        return _holds_bags(path)
    return path.name == "metadata.yaml" or (
        _holds_bags(path.parent) and path in bag_files_in(path.parent)
    )


def _members(path: Path) -> list[Path]:
    if not path.is_dir() or _is_sequence_or_bag(path):
        return [path]
    inner = sorted((p for p in path.iterdir() if p.name[0] != "."), key=natural_key)
    folders = [member for member in inner if _is_sequence_or_bag(member) or _holds_bags(member)]
    bags = bag_files_in(path)
    if len(folders) == 1 < len(files_in(path, PICTURE_SUFFIXES)) and _holds_bags(folders[0]):
        return [path]  # Pictures, and a bag that was made from them.
    if not folders and (not bags or is_one_recording(bags)):
        return [path]
    members = [member for member in inner if member in folders or member in bags]
    if others := [one for one in inner if one not in members and _is_footage(one)]:
        _LOG.warning(
            "%s: left out %d sources that are no bags and have no truth, such as %s; name them "
            "to evaluate them",
            *(path, len(others), others[0].name),
        )
    return members


def _is_footage(path: Path) -> bool:
    if not path.is_dir():
        return path.suffix.lower() in VIDEO_SUFFIXES
    return os.access(path, os.R_OK) and bool(files_in(path, VIDEO_SUFFIXES | PICTURE_SUFFIXES))


def _holds_bags(folder: Path) -> bool:
    """Tell a bag folder by its files, since a killed recorder writes no metadata.yaml."""
    return folder.is_dir() and os.access(folder, os.R_OK) and bool(bag_files_in(folder))


def _is_sequence_or_bag(folder: Path) -> bool:
    return folder.is_dir() and bool(truth_file_in(folder) or (folder / "metadata.yaml").is_file())
