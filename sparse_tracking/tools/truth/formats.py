"""Telling a format of labels from its content, and handing it to its reader."""

import dataclasses
import re
import tempfile
import zipfile
import zlib
from pathlib import Path

from sparse_tracking.class_names import class_key
from sparse_tracking.errors import InputError
from sparse_tracking.io import text
from sparse_tracking.io.documents import read_json, read_xml
from sparse_tracking.tools.truth import coco, cvat, documents, kitti, label_studio, voc, yolo
from sparse_tracking.tools.truth.annotations import (
    ABSENT,
    CVAT_MOT,
    EVERY_FRAME,
    UNITS,
    Annotations,
    Subject,
)
from sparse_tracking.tools.truth.labels import read_boxes

MOST_FILES = 500_000
"""In a folder or an archive: a file a frame for over four hours."""

_SUFFIXES = (".txt", ".xml", ".json", ".names", ".yaml")
_HEAD_BYTES = 4096
_DEEPEST = 32
"""Levels of folders in an archive."""
_JSON = re.compile(r'((//|#|```).*\n\s*)*(\{|\[\s*(\{|\]|\[\s*\[|"))')
"""Also below a comment, to name that as the fault. A table's row may be in brackets too."""
_FORM_NAMES = {"xywh": "x,y,w,h", "corners": "x1,y1,x2,y2", "centre": "cx,cy,w,h"}
_REGION = re.compile(r"don'?t ?care|ignored?( ?(region|area|zone)s?)?")
"""Classes that mark a part of the picture as unlabelled."""


def read_annotations(path: Path, subject: Subject, form: str | None = None) -> Annotations:
    """Read a file, a folder or a zip archive of labels. Errors do not name it.

    Args:
        path: What a tool has exported.
        subject: The footage.
        form: For a table, one of `columns.FORMS`, where it does not show which it is.
    """
    try:
        file = _read_folder(path, subject, form) if path.is_dir() else _read(path, subject, form)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from error
    kinds = {label.kind for label in file.labels}
    regions = {kind for kind in kinds if _REGION.fullmatch(class_key(kind))}
    labels = [
        label._replace(ignored=True, region=True) if label.kind in regions else label
        for label in file.labels
    ]
    if all(label.box is ABSENT or label.ignored for label in labels):
        raise InputError(
            "; ".join([f"read as {file.format}, it has no box to score", *file.warnings])
        )
    return dataclasses.replace(file, labels=labels)


def files_of(path: Path) -> list[Path]:
    """Return the files on which the reading of `path` may depend."""
    if not path.is_dir():
        return [path, path.parent / "labels.txt", path.parent / "sequence"]
    return [*_label_files(path), *filter(None, [yolo.names_file(path)])]


def _read(path: Path, subject: Subject, form: str | None) -> Annotations:
    head = b""
    if path.is_file():  # A pipe can be read only once, so it must be a table.
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, subject, form)
    # All that tells the formats apart is ASCII, whatever the encoding.
    start = head.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    file = _read_text(path, start, subject, form)
    text.check_names(path, (label.kind for label in file.labels))
    return file


def _read_text(path: Path, start: str, subject: Subject, form: str | None) -> Annotations:
    if start.startswith("<"):
        with documents.expecting("CVAT's XML"):
            return cvat.read(read_xml(path), subject)
    if _JSON.match(start):
        return _read_json(path, subject)
    if kitti.ROW.search(start) and not form:
        return kitti.read(path)
    return _read_table(path, subject, form)


def _read_json(path: Path, subject: Subject) -> Annotations:
    document = read_json(path)
    if isinstance(document, dict) and "images" in document:
        with documents.expecting("COCO's JSON"):
            return coco.read(document, subject)
    first = document[0] if document and isinstance(document, list) else document
    if not isinstance(first, dict) or not first.keys() & {"data", "annotation_id", "annotator"}:
        raise InputError("its JSON is neither COCO's nor Label Studio's; export it as one of them")
    with documents.expecting("Label Studio's JSON"):
        return label_studio.read(document, subject)


def _read_table(path: Path, subject: Subject, form: str | None) -> Annotations:
    labels, layout = read_boxes(path, form, subject.shape)
    name = _FORM_NAMES.get(layout.form, "polygons")
    size = UNITS["percent"] if layout.percent else None
    table = Annotations(name, labels, layout.keyed_by, pixel_origin=None, size=size)
    if layout.mot:
        name = "MOT" if layout.form == "xywh" else f"MOT with {name}"
        table = dataclasses.replace(
            table, format=name, first_frame=1, pixel_origin=1, covered=EVERY_FRAME
        )
        return _as_cvat_exports_it(table, path.parent / "labels.txt", path)
    if layout.ours or (layout.keyed_by == "frame" and any(label.key == 0 for label in labels)):
        return dataclasses.replace(table, first_frame=0)
    # VOT's rectangles look like OTB's, but its folders have files that describe the sequence.
    beside = (path.parent / "sequence").is_file() or any(path.parent.glob("*.tag"))
    vot = layout.form == "polygon" or (path.name == "groundtruth.txt" and beside)
    if vot and layout.keyed_by == "line":
        return dataclasses.replace(table, format=f"VOT's {name}", pixel_origin=0)
    return table


def _as_cvat_exports_it(table: Annotations, names_file: Path, path: Path) -> Annotations:
    """CVAT lists the classes beside its MOT rows, and leaves its pixels counting from 0."""
    if not names_file.is_file() or path.name != "gt.txt":
        return table
    names = {str(line): name for line, name in text.read_lines(names_file)}
    text.check_names(names_file, names.values())
    labels = [label._replace(kind=names.get(label.kind, label.kind)) for label in table.labels]
    return dataclasses.replace(table, format=CVAT_MOT, labels=labels, pixel_origin=0)


def _read_folder(folder: Path, subject: Subject, form: str | None) -> Annotations:
    files = _label_files(folder)
    if sum(file.stat().st_size for file in files) > text.LARGEST_TABLE:
        raise InputError(text.too_large(text.LARGEST_TABLE))
    texts = [file for file in files if yolo.is_label_file(file)]
    tables = [file for file in texts if re.match(r"gt\.txt|groundtruth", file.name)]
    exports = [file for file in files if file.suffix.lower() in (".xml", ".json")]
    if pictures := [file for file in exports if voc.is_voc(file)]:
        return voc.read(pictures)
    # Label Studio puts notes.json beside its YOLO labels.
    whole = tables or [file for file in exports if file.name != "notes.json"]
    if len(whole) == 1 and (tables or len(texts) < 2):
        return _read(whole[0], subject, form)
    if texts and not tables:
        return yolo.read(texts, folder)
    if whole:
        raise InputError(
            f"it holds {len(whole)} files of labels; unpack it if it is an archive, and name one, "
            f"such as {whole[0].relative_to(folder)}"
        )
    raise InputError("it holds no .txt, .xml or .json files of labels")


def _label_files(folder: Path) -> list[Path]:
    files = []
    for file in folder.rglob("*"):
        hidden = any(part.startswith((".", "__MACOSX")) for part in file.relative_to(folder).parts)
        if file.suffix.lower() in _SUFFIXES and not hidden and file.is_file():
            files.append(file)
        _check_count(len(files))
    return sorted(files)


def _check_count(files: int) -> None:
    if files > MOST_FILES:
        raise InputError(f"it holds over {MOST_FILES:,} files; export one clip at a time")


def _read_archive(path: Path, subject: Subject, form: str | None) -> Annotations:
    with tempfile.TemporaryDirectory() as scratch:
        # Deep enough that the search for class names above the labels stays within the scratch.
        folder = Path(scratch, "unpacked", "labels")
        try:
            with zipfile.ZipFile(path) as archive:
                members = [m for m in archive.infolist() if m.filename.lower().endswith(_SUFFIXES)]
                _check_count(len(members))
                if sum(member.file_size for member in members) > text.LARGEST_TABLE:
                    raise InputError(f"unpacked, {text.too_large(text.LARGEST_TABLE)}")
                if any(member.filename.count("/") > _DEEPEST for member in members):
                    raise InputError(f"its folders are nested over {_DEEPEST} levels deep")
                archive.extractall(folder, members)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"the archive cannot be unpacked ({error}); export it again"
            ) from error
        if any(zipfile.is_zipfile(file) for file in _label_files(folder)):
            raise InputError("it holds another archive; unpack it, and name the labels")
        return _read_folder(folder, subject, form)
