"""The names that networks and data sets give to one class of road user."""

import functools
import re
import unicodedata

from sparse_tracking.io.text import TIDY


@functools.lru_cache(4096)
def class_key(name: str) -> str:
    """Return what the spellings of one class share: `fire truck`, of ` Fire_Truck` too."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    words = re.sub(r"[-_]", " ", folded.translate(TIDY)).split()
    return " ".join(words).rstrip(".") or name.strip()


_SPELLINGS = {
    "car": "cars",
    "truck": "trucks lorry",
    "bus": "buses",
    "van": "vans",
    "vehicle": "vehicles",
    "other": "others",
    "person": "people persons pedestrian pedestrians person_sitting",
    "bicycle": "bicycles bike bikes cyclist",
    "motorcycle": "motorcycles motorbike motorbikes motor",
}
_USUAL = {class_key(other): name for name, others in _SPELLINGS.items() for other in others.split()}


@functools.lru_cache(4096)
def usual_name(kind: str) -> str:
    """Return a class as networks name it: `car` for `Cars`."""
    name = class_key(kind)
    return _USUAL.get(name, name)
