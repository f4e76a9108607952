"""What a network's classes are called, and which of them are wanted."""

import ast
import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sparse_tracking.class_names import class_key
from sparse_tracking.errors import InputError
from sparse_tracking.io.text import check_names, read_lines

# COCO's categories by their ids (Lin et al.). A dash is an id that the data set does not use.
_COCO_IDS = (
    "-,person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,-,"
    "stop sign,parking meter,bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,-,"
    "backpack,umbrella,-,-,handbag,tie,suitcase,frisbee,skis,snowboard,sports ball,kite,"
    "baseball bat,baseball glove,skateboard,surfboard,tennis racket,bottle,-,wine glass,cup,fork,"
    "knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,hot dog,pizza,donut,cake,chair,"
    "couch,potted plant,bed,-,dining table,-,-,toilet,-,tv,laptop,mouse,remote,keyboard,"
    "cell phone,microwave,oven,toaster,sink,refrigerator,-,book,clock,vase,scissors,teddy bear,"
    "hair drier,toothbrush"
)
_UNUSED = ("-", "n/a", "", "background", "bg")
COCO_91 = tuple(_COCO_IDS.split(","))
COCO_80 = tuple(name for name in COCO_91 if name not in _UNUSED)

# A name's last word says what it is: a `Pickup Truck` is one, and a `Car Battery` is none. This
# covers COCO, Pascal VOC, Open Images, Objects365, LVIS, xView, DOTA, VisDrone, KITTI, BDD100K,
# nuScenes, Argoverse and FLIR ADAS.
_VEHICLE = re.compile(
    r"(.* )?(car|(fire)?truck|lorry|lorrie|(mini|school)?bus|(mini)?van|pick ?up|suv|taxi|jeep"
    r"|sedan|hatchback|automobile|limousine|ambulance|fire engine|police cruiser|motor ?home"
    r"|motor ?(cycle|bike|scooter)|moped|\w*vehicle)(e?s)?"
    r"|motors?|truck (tractor|cab)|cement mixer|formula 1|vehicle\.(?!bicycle).+"
)
_OFF_THE_ROAD = re.compile(
    r"\b(toy|train|rail(way|road)?|cable|elevator|aerial|hand|non motori[sz]ed)\b"
    r"|^(cargo|flat|tank|freight) car$"
)
_QUALIFIER = re.compile(r" ?(\(|\bw/|\bwith\b|/).*")  # As in `Truck w/Box` and `bus (vehicle)`.
_MOST_LISTED = 12


def is_vehicle(name: str) -> bool:
    """Return whether a class is a road vehicle."""
    key = class_key(name)
    return bool(_VEHICLE.fullmatch(_QUALIFIER.sub("", key))) and not _OFF_THE_ROAD.search(key)


def is_used(name: str) -> bool:
    """Return whether a name is a class's, and does not merely keep a place in the list."""
    return class_key(name) not in _UNUSED


def from_setting(text: str) -> list[str]:
    """Return the names in `net.names`: a list with commas, or a file with one a line."""
    path = Path(text).expanduser()
    if "," in text or not (path.suffix or "/" in text):
        return [name.strip() for name in text.split(",")] if text else []
    try:
        names = [name.strip().strip('"') for _, name in read_lines(path) if name.strip()]
        check_names(path, names)
        return names
    except InputError as error:
        raise InputError(f"net.names: {path}: {error}") from error


def from_table(table: object) -> list[str]:
    """Return the names in a list or a mapping from numbers, or in the text of one; else none."""
    try:
        table = ast.literal_eval(table) if isinstance(table, str) else table
        if isinstance(table, Mapping):
            numbered = {int(number): str(name).strip() for number, name in table.items()}
            return [numbered.get(number, "-") for number in range(max(numbered) + 1)]
    except (ValueError, SyntaxError, TypeError):
        return []
    return [str(name).strip() for name in table] if isinstance(table, list | tuple) else []


def guess(count: int | None) -> list[str]:
    """Name `count` classes: as COCO if it has as many or the count is unknown, else by number."""
    coco = {None: COCO_80, len(COCO_80): COCO_80, len(COCO_91): COCO_91}
    return list(coco.get(count) or (f"class{number}" for number in range(count or 0)))


def wanted(names: Sequence[str], labels: str) -> set[int]:
    """Return the numbers of the classes that `net.labels` asks for."""
    used = {n: class_key(name) for n, name in enumerate(names) if is_used(name)}
    asked = [class_key(label) for label in labels.split(",") if label.strip()]
    if not asked:
        return {number for number, name in used.items() if is_vehicle(name)} or set(used)
    if asked == ["all"]:
        return set(used)
    known = list(used.values())
    for label in asked:
        if label not in known:
            close = difflib.get_close_matches(label, known) or known[:_MOST_LISTED]
            raise InputError(
                f"it has no class {label!r} (net.labels); choose among its {len(known)}, such as "
                f"{', '.join(close)}, or name them with net.names"
            )
    return {number for number, name in used.items() if name in asked}
