"""A folder of YOLO's labels: a text file a picture, with boxes in fractions of it."""

from pathlib import Path

from ruamel.yaml import YAML, YAMLError

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.text import numbers_in, read_text, rows_of
from sparse_tracking.truth.annotations import UNITS, Annotations, Label, box_around, upright

_NAME_FILES = ("classes.txt", "obj.names", "classes.names", "data.yaml", "dataset.yaml")
_NOT_LABELS = {"classes", "labels", "train", "val", "valid", "validation", "test", "readme"}
_LARGEST_NAME_FILE = 1 << 20


def is_label_file(path: Path) -> bool:
    """Tell a picture's labels from the lists that exports put beside them."""
    return path.suffix.lower() == ".txt" and path.name.lower().split(".")[0] not in _NOT_LABELS


def names_file(folder: Path) -> Path | None:
    """Return the list of classes in a folder of labels, or up to two folders above it."""
    places = (folder, *folder.absolute().parents[:2])
    return next((p / name for p in places for name in _NAME_FILES if (p / name).is_file()), None)


def read(files: list[Path], folder: Path) -> Annotations:
    """Return the boxes, or the boxes around the polygons, of `files` within `folder`."""
    rows = [(place, *row) for place, file in enumerate(files) for row in _rows(file)]
    # A track's id may end each row. So may a confidence, which is not whole or not unique.
    ids = {(place, values[-1]) for place, _, values in rows if len(values) > 5}
    identified = len(ids) == len(rows) and all(last % 1 == 0 for _, last in ids)
    names, labels = _class_names(names_file(files[0].parent)), []
    for place, line, (kind, *values) in rows:
        where = f"{files[place].name}, line {line}"
        target = f"{values.pop():.0f}" if identified else ""
        values = values[: len(values) // 2 * 2]
        box = upright(Box.around(*values), where) if len(values) == 4 else box_around(values, where)
        number = f"{kind:.0f}"
        labels.append(Label(line, box, place, target=target, kind=names.get(number, number)))
    in_fractions = not any(label.box.w > 2 or label.box.centre[0] > 2 for label in labels)
    return Annotations(
        "YOLO",
        labels,
        "picture",
        [file.relative_to(folder).as_posix() for file in files],
        size=UNITS["fractions"] if in_fractions else None,
        first_class=0,
    )


def _rows(file: Path) -> list[tuple[int, list[float]]]:
    try:
        rows = [(line, numbers_in(cells, line)) for line, cells in rows_of(file)]
        for line, values in rows:
            if len(values) < 5 or values[0] % 1:
                raise InputError(f"line {line} is not YOLO's class cx cy w h; correct or delete it")
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    return rows


def _class_names(file: Path | None) -> dict[str, str]:
    if file is None:
        return {}
    try:
        text = read_text(file, _LARGEST_NAME_FILE)
        is_yaml = file.suffix == ".yaml"
        names = YAML(typ="base").load(text)["names"] if is_yaml else text.strip().splitlines()
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        return {str(number): name.strip() for number, name in pairs}
    except (YAMLError, RecursionError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file.name} is no list of class names; correct or delete it") from error
