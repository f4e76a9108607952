"""The parameters of `counter_node`."""

import dataclasses

from sparse_tracking.settings import Settings, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class CounterSettings(Settings):
    """Where the counter counts."""

    lines: str = setting(
        "",
        "Each as `NAME=X1,Y1,X2,Y2` in pixels: an array of those, or one text with `;` between.",
        live=True,
    )
    zones: str = setting("", "Polygons, likewise: `NAME=X1,Y1,X2,Y2,X3,Y3,...`.", live=True)
    lossless: bool = setting(
        False, "For replay: take the tracks that came before this node, and keep its events."
    )
    autostart: bool = setting(True, "Configure and activate at once, as the other nodes do.")
    timeout: float = setting(
        3.0, "Seconds without tracks after which the node warns.", 0.1, 3600.0, live=True
    )
