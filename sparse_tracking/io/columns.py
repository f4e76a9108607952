"""Which columns of a ground-truth file hold what."""

import dataclasses
import itertools
import re
from decimal import Decimal
from typing import NamedTuple

from sparse_tracking.errors import InputError

FORMS = ("xywh", "corners", "centre", "polygon", "mot")

_SPELLINGS = {
    "x": "x left xmin minx x1 xtl topleftx",
    "y": "y top ymin miny y1 ytl toplefty",
    "w": "w width",
    "h": "h height",
    "right": "right xmax maxx x2 xbr",
    "bottom": "bottom ymax maxy y2 ybr",
    "cx": "cx xc centerx centrex xcenter xcentre",
    "cy": "cy yc centery centrey ycenter ycentre",
    **{name: name for name in ("x3", "y3", "x4", "y4")},
    "frame": "frame frameid frameindex frameidx framenumber framenum frameno framenr index",
    "stamp": "stamp timestamp time t headerstamp",
    "sec": "sec secs stampsec headerstampsec",
    "nanosec": "nanosec nsec nsecs stampnanosec headerstampnanosec",
    "id": "trackid objectid targetid track id",
    "present": "present visible exist exists valid",
    "absent": "absent lost outside outofview",
    "state": "state",
    "kind": "label class classname classid category categoryid type",
    "consider": "consider notignored",
    "ignore": "ignore ignored",
}
_POSITION_SPELLINGS = {"x": "x easting east", "y": "y northing north", "vx": "vx", "vy": "vy"}
_BOXES = (
    ("polygon", ("x", "y", "right", "bottom", "x3", "y3", "x4", "y4")),
    ("xywh", ("x", "y", "w", "h")),
    ("corners", ("x", "y", "right", "bottom")),
    ("centre", ("cx", "cy", "w", "h")),
)
_ABSENCE = {
    "present": ("0", "false", "no"),
    "absent": ("1", "true", "yes"),
    "state": ("coasting", "lost"),
}
_IGNORING = {"consider": _ABSENCE["present"], "ignore": _ABSENCE["absent"]}
_PERCENT = re.compile(r"%|[_ ]?(percent|pct)")


class Flag(NamedTuple):
    """A column, and its values that say that the target is absent."""

    place: int
    absent: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class ColumnLayout:
    """How to read a file's rows. Columns count from 0.

    Attributes:
        form: What the box's numbers are: "xywh", "corners", "centre" or "polygon".
        box: The box's columns.
        keyed_by: "frame", "stamp", or "line" where each line is the next frame.
        key: The frame's or stamp's column; or the seconds' and the nanoseconds'.
        target: The id's column.
        flags: Columns that can mark the target as absent.
        headed: Whether a header named the columns.
        mot: Whether frames count from 1, and the target is absent from those not listed.
        ours: Whether it is a track CSV, whose frames count from 0.
        kind: The class's column.
        ignoring: Columns that can mark a row as one to ignore.
        percent: Whether the header says that the box is in percent of the picture.
    """

    form: str
    box: tuple[int, ...]
    keyed_by: str = "line"
    key: tuple[int, ...] = ()
    target: int | None = None
    flags: tuple[Flag, ...] = ()
    headed: bool = False
    mot: bool = False
    ours: bool = False
    kind: int | None = None
    ignoring: tuple[Flag, ...] = ()
    percent: bool = False


def says_absent(flag: Flag, cells: list[str]) -> bool:
    """Return whether a row has the flag set."""
    cell = "".join(cells[flag.place : flag.place + 1]).lower()
    return re.sub(r"(?<=\d)[.,]0*$", "", cell) in flag.absent


def from_header(names: list[str], form: str | None) -> ColumnLayout | None:
    """Return the layout that a header describes, or None if `names` are no header."""
    words = [_bare(name) for name in names]
    places = _places(words, _SPELLINGS)
    fitting = [(kind, parts) for kind, parts in _BOXES if places.keys() >= set(parts)]
    if not fitting:
        return None
    if positions_from_header(names, sure=False):
        raise InputError("it holds positions in metres, and not boxes in pixels")
    kind, parts = next((box for box in fitting if box[0] == form), fitting[0])
    if twice := [names[places[part]] for part in parts if words.count(words[places[part]]) > 1]:
        raise InputError(f"its header has two columns named {twice[0]!r}")
    keyed_by, key = key_of(places)
    mot = form == "mot" or "bbleft" in re.sub(r"[^a-z]", "", "".join(names).lower())
    if mot and "conf" in words:
        places.setdefault("consider", words.index("conf"))
    return ColumnLayout(
        form=form if form in ("xywh", "corners", "centre") and len(parts) == 4 else kind,
        box=tuple(places[part] for part in parts),
        keyed_by=keyed_by,
        key=tuple(places[part] for part in key),
        target=places.get("id") if key else None,
        flags=tuple(Flag(places[name], no) for name, no in _ABSENCE.items() if name in places),
        headed=True,
        mot=mot,
        ours={"frame", "stamp", "trackid", "state", "confidence"} <= set(words),
        kind=places.get("kind"),
        ignoring=tuple(Flag(places[name], no) for name, no in _IGNORING.items() if name in places),
        percent=all(_PERCENT.search(names[places[part]].lower()) for part in parts),
    )


def positions_from_header(names: list[str], *, sure: bool) -> dict[str, int] | None:
    """Return the columns of a table of positions by meaning, or None if `names` are not its header.

    Unless the caller is `sure` that it holds metres, it must have a column that boxes have not.
    """
    words = [
        re.sub(r"^(x|y|z|easting|northing)m$|^(vx|vy)m?p?s$", r"\1\2", _bare(n)) for n in names
    ]
    places = _places(words, _SPELLINGS | _POSITION_SPELLINGS)
    in_space = {"z", "length", "easting"} & set(words) or ("vx" in places and "w" not in places)
    in_pixels = {"u", "left", "x1", "xmin"} & set(words) or (
        {"w", "h"} <= places.keys() and not {"z", "length"} <= set(words)
    )
    if not (places.keys() >= {"x", "y"} and (sure or (in_space and not in_pixels))):
        return None
    for place in (place for place in places.values() if words.count(words[place]) > 1):
        raise InputError(f"its header has two columns named {names[place]!r}")
    return places


def key_of(places: dict[str, int]) -> tuple[str, list[str]]:
    """Return what a table's rows go by, and the meanings of the columns that say it."""
    keys = [("frame", ["frame"]), ("stamp", ["sec", "nanosec"]), ("stamp", ["stamp"])]
    return next((key for key in keys if places.keys() >= set(key[1])), ("line", []))


def _places(words: list[str], spellings: dict[str, str]) -> dict[str, int]:
    found = {name: [w for w in spelt.split() if w in words] for name, spelt in spellings.items()}
    return {name: words.index(spelt[0]) for name, spelt in found.items() if spelt}


def from_numbers(
    table: list[list[Decimal]], widths: dict[int, int], form: str | None
) -> ColumnLayout:
    """Return the layout of a file with no header.

    Args:
        table: The first eight values of the leading rows.
        widths: For each count of values in a row, the first line that has it.
        form: One of `FORMS`, if the user has named it.
    """
    counts = widths.keys() - {1}
    if len(counts) > 1 and counts != {4, 8} and form != "polygon":
        (first, a), (second, b) = sorted((widths[count], count) for count in counts)[:2]
        raise InputError(f"line {first} has {a} values, but line {second} has {b}")
    width = max(widths)
    rows = [row for row in table if len(row) > 1]
    numbered = bool(rows) and len(counts) == 1 and all(_is_whole(row[0]) for row in rows)
    identified = numbered and all(_is_whole(row[1]) for row in rows)
    # MOT's seventh column is a flag or a confidence; a polygon's is a corner.
    if form == "polygon" or (
        not form and width == 8 and not (identified and all(abs(float(r[6])) <= 1 for r in rows))
    ):
        for count in sorted(counts):
            if count < 4 or count % 2:
                raise InputError(f"line {widths[count]} has {count} values, which is no polygon")
        return ColumnLayout("polygon", tuple(range(width)))
    if width == 4 and form != "mot":
        return ColumnLayout(form or "xywh", (0, 1, 2, 3))
    rising = all(float(a[0]) < float(b[0]) for a, b in itertools.pairwise(rows))
    # TLP's rows are frame,x,y,w,h,lost.
    flagged = width == 6 and all(row[5:] in ([0], [1]) for row in rows)
    if form != "mot" and (rising or form) and (width == 5 or flagged):
        keyed_by = "frame" if numbered and float(rows[-1][0]) < 1e8 else "stamp"
        flags = (Flag(5, _ABSENCE["absent"]),)
        return ColumnLayout(form or "xywh", (1, 2, 3, 4), keyed_by, (0,), flags=flags)
    if width >= 6 and (form == "mot" or identified):
        return ColumnLayout(
            form if form in ("corners", "centre") else "xywh",
            (2, 3, 4, 5),
            "frame",
            (0,),
            target=1,
            mot=True,
            kind=7 if width in (8, 9) else None,  # Ten columns end in a place in the world.
            ignoring=(Flag(6, _IGNORING["consider"]),) if width > 6 else (),
        )
    raise InputError(
        f"line {widths[width]} has {width} values, which is no {form or 'known'} layout; add a "
        "header such as frame,x,y,w,h, or name the layout with --truth-format"
    )


def _bare(name: str) -> str:
    """Reduce `BBox_Left (px)` to `left`, and `stamp_ns` to `stamp`."""
    word = re.sub(r"[^a-z0-9]", "", re.sub(r"[(\[].*", "", _PERCENT.sub("", name.lower())))
    word = re.sub(r"^(bbox|bb|box|gt)|(px|pixels)$", "", word)
    return re.sub(r"^(stamp|timestamp|time|t)(ns|us|ms|s|seconds)$", r"\1", word)


def _is_whole(value: Decimal) -> bool:
    return value.is_finite() and value == value.to_integral_value()
