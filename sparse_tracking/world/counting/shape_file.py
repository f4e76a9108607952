"""Lines and zones from a table with a row for each point."""

import itertools
from pathlib import Path

from sparse_tracking.errors import InputError
from sparse_tracking.io.cells import check_decimal_marks, from_text
from sparse_tracking.io.tables import read_table
from sparse_tracking.io.text import check_names
from sparse_tracking.world.counting.shapes import Line, Zone, read_shapes

_COLUMNS = ("kind", "name", "x", "y")


def read_shape_file(path: Path) -> tuple[list[Line], list[Zone]]:
    """Return a file's lines and zones. Errors name the file."""

    def places_in(header: list[str]) -> list[int]:
        names = [name.strip("'").casefold() for name in header]
        return [names.index(name) for name in _COLUMNS] if set(_COLUMNS) <= set(names) else []

    lines, zones, names = list[Line](), list[Zone](), set[str]()
    try:
        table = read_table(path, places_in)
        if not (table.header and table.filled):
            raise InputError(f"it needs the header {','.join(_COLUMNS)}, and a row for each point")
        kind, name, *place = places_in(table.header)
        check_decimal_marks(table.filled, place, pixels=True)
        check_names(path, (row.cell(name) for row in table.filled))
        for (its_kind, its_name), group in itertools.groupby(
            table.filled, lambda row: (row.cell(kind).lower(), from_text(row.cell(name)))
        ):
            line = (rows := list(group))[0].line
            if its_kind not in ("line", "zone") or not its_name:
                raise InputError(f"line {line} needs a kind, which is line or zone, and a name")
            if its_name in names:
                raise InputError(f"line {line}: {its_name!r} is used above; keep its rows together")
            names.add(its_name)
            given = {its_name: [row.floats(place) for row in rows]}
            if its_kind == "line":
                lines += read_shapes(Line, given)
            else:
                zones += read_shapes(Zone, given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return lines, zones
