"""A counter's totals in words."""

import collections

from sparse_tracking.world.counting.counter import TrafficCounter
from sparse_tracking.world.counting.passages import ENTER, EXIT


def by_class(counts: collections.Counter[str]) -> str:
    """Return a text such as `5 (car 4, bus 1)`; only the number where nothing has a class."""
    classes = ", ".join(f"{label or 'no class'} {n}" for label, n in counts.most_common())
    return f"{counts.total()} ({classes})" if any(counts) else str(counts.total())


def brief(counter: TrafficCounter) -> dict[str, str]:
    """Return a few words for each line and zone, by its name."""
    texts = {
        line.name: ", ".join(f"{way} {counter.total(line.name, way)}" for way in line.directions)
        for line in counter.lines
    }
    for name in (zone.name for zone in counter.zones):
        texts[name] = f"inside {counter.occupancy(name)}, entered {counter.total(name, ENTER)}"
    return texts


def in_full(counter: TrafficCounter) -> list[str]:
    """Return a line of text for each line and zone."""
    texts = []
    for line in counter.lines:
        ways = (f"{way} {by_class(counts)}" for way, counts in counter.counts[line.name].items())
        texts.append(f"line {line.name}: {'; '.join(ways)}")
    for name in (zone.name for zone in counter.zones):
        dwell = counter.dwell(name)
        texts.append(
            f"zone {name}: entered {by_class(counter.counts[name][ENTER])}; "
            f"exited {counter.total(name, EXIT)}; inside {counter.occupancy(name)}"
            + (f"; dwell {dwell[0]:.1f} s on average, {dwell[1]:.1f} s at most" if dwell else "")
        )
    if counter.left_out:
        texts.append(f"crossings left out, as of a second box on one vehicle: {counter.left_out}")
    return texts
