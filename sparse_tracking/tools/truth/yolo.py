"""A folder of YOLO's labels: a text file a picture, with boxes in fractions of it."""

from pathlib import Path, PurePosixPath

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.documents import parse_yaml
from sparse_tracking.io.sources.pictures import PICTURE_SUFFIXES
from sparse_tracking.io.tables import read_table
from sparse_tracking.io.text import check_names, read_lines, read_text
from sparse_tracking.tools.truth.annotations import UNITS, Annotations, Label, box_around, upright

_NAME_FILES = ("classes.txt", "obj.names", "classes.names", "data.yaml", "dataset.yaml")
_SUBSETS = {"train", "val", "valid", "validation", "test", "default"}
_NOT_LABELS = {"classes", "labels", "readme", *_SUBSETS}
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
    (names, keypoints), labels = _description(names_file(files[0].parent)), []
    if keypoints:  # They follow the box, and are no polygon.
        rows = [(place, line, row[:5] + row[5 + keypoints :]) for place, line, row in rows]
    # A track's id may end each row. So may a confidence, which is not whole or not unique.
    ids = {(place, values[-1]) for place, _, values in rows if len(values) % 2 == 0}
    identified = len(ids) == len(rows) and all(last % 1 == 0 for _, last in ids)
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
        [file.relative_to(folder).as_posix() for file in files] + _only_listed(files, folder),
        size=UNITS["fractions"] if in_fractions else None,
        first_class=0,
    )


def _only_listed(files: list[Path], folder: Path) -> list[str]:
    """Return the listed pictures that have no file: CVAT's Ultralytics export omits empty ones."""
    stems = {file.stem for file in files}
    lists = [path for path in sorted(folder.glob("*.txt")) if path.stem.lower() in _SUBSETS]
    listed = dict.fromkeys(
        PurePosixPath(line.replace("\\", "/")) for path in lists for _, line in read_lines(path)
    )
    pictures = [path for path in listed if path.suffix.lower() in PICTURE_SUFFIXES]
    return [str(path) for path in pictures if path.stem not in stems]


def _rows(file: Path) -> list[tuple[int, list[float]]]:
    try:
        table = read_table(file)
        rows = [
            (row.line, row.floats(range(len(row.cells)))) for row in table.titles + table.filled
        ]
        for line, values in rows:
            if len(values) < 5 or values[0] % 1:
                raise InputError(f"line {line} is not YOLO's class cx cy w h; correct or delete it")
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    return rows


def _description(file: Path | None) -> tuple[dict[str, str], int]:
    """Return the classes' names by number, and how many values of keypoints a row has."""
    if file is None:
        return {}, 0
    try:
        text = read_text(file, _LARGEST_NAME_FILE)
        is_yaml = file.suffix == ".yaml"
        stated = parse_yaml(text) if is_yaml else {"names": text.strip().splitlines()}
        names, (points, each) = stated["names"], stated.get("kpt_shape", (0, 0))
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        by_number = {str(number): name.strip() for number, name in pairs}
        check_names(file, by_number.values())
        return by_number, int(points) * int(each)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file.name} is no list of class names; correct or delete it") from error
