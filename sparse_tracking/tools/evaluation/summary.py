"""Runs gathered into rows: by sequence and tracker, and as means over sequences."""

import collections
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from sparse_tracking.io.outputs.tables import aligned
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.metrics import Scores
from sparse_tracking.tools.evaluation.mot import CrowdScores
from sparse_tracking.tools.evaluation.scorecard import class_scores

HEADINGS = {
    "sequence": "sequence",
    "tracker": "tracker",
    "frames": "frames",
    "auc": "AUC",
    "auc_spread": "spread",
    "precision": "prec@20",
    "overlap": "overlap",
    "centre_error": "error px",
    "f_score": "F",
    "long_term_f": "long-term F",
    "tracks": "tracks",
    "confidence": "confidence",
    "losses": "losses",
    "ms": "ms/frame",
}
"""The keys of a row, and what a table calls them."""

CROWD_HEADINGS = {
    "sequence": "sequence",
    "tracker": "tracker",
    "frames": "frames",
    "hota": "HOTA",
    "hota_spread": "spread",
    "detection": "DetA",
    "association": "AssA",
    "mota": "MOTA",
    "idf1": "IDF1",
    "switches": "switches",
    "class_accuracy": "class",
    "sure": "sure",
    "sure_right": "right",
    "tracks": "tracks",
    "ms": "ms/frame",
}
"""The same for a row that scores many targets."""

POSITION_HEADINGS = {
    "sequence": "sequence",
    "tracker": "tracker",
    "frames": "frames",
    "recall": "recall",
    "unmatched": "unmatched",
    "switches": "switches",
    "error": "error m",
    "error_spread": "spread",
    "error_90": "p90 m",
    "relative_error": "of range",
    "relative_error_90": "p90 of range",
    "velocity_error": "velocity m/s",
    "in_ellipse": "in ellipse",
    "ms": "ms/frame",
}
"""The same for a row that scores positions in metres."""

_PLACES = {"frames": 0, "frames_apart": 0, "centre_error": 1, "ms": 2, "positions": 0}
_PLACES |= dict.fromkeys(("error", "error_spread", "error_90", "velocity_error"), 2)
_CURVES = ("success_curve", "precision_curve")


def by_sequence(runs: Sequence[Json]) -> list[Json]:
    """Return a row for each sequence and tracker: the mean over seeds, and the AUC's spread."""
    groups = _grouped(runs, lambda run: (run["sequence"], run["tracker"]))
    return [_row(group[0]["sequence"], group) for group in groups]


def means(runs: Sequence[Json]) -> list[Json]:
    """Return each tracker's means over the scored sequences: by parent folder, then over all.

    A sequence on which some run is missing is left out, so that the trackers are comparable.
    Sequences of one target, of many and in metres have means of their own.
    """
    kinds = ("scores", "crowd", "metres")
    return [row for kind in kinds for row in _means([run for run in runs if run[kind]])]


def tables(rows: Sequence[Json]) -> list[list[Json]]:
    """Part the rows by what they score, as their columns differ."""
    return _grouped(rows, lambda row: tuple(_headings(row)))


def headings_of(rows: Sequence[Json]) -> dict[str, str]:
    """Return the keys that the rows may have, and what a table calls them."""
    found = {key: name for table in tables(rows) for key, name in _headings(table[0]).items()}
    return found | ({"frames_apart": "frames apart"} if rows and "baseline" in rows[0] else {})


def _headings(row: Json) -> dict[str, str]:
    return POSITION_HEADINGS if "recall" in row else CROWD_HEADINGS if "hota" in row else HEADINGS


def _means(runs: Sequence[Json]) -> list[Json]:
    sequences = _grouped(runs, lambda run: run["sequence"])
    complete = [group for group in sequences if len(group) == max(map(len, sequences))]
    scored = [run for group in complete for run in group]
    folders = _grouped(scored, lambda run: Path(run["source"]).absolute().parent)
    parts = {}
    if 1 < len(folders) < len(complete):
        parts = {f"mean of {Path(f[0]['source']).absolute().parent.name}": f for f in folders}
    return [
        _row(f"{name} ({len({run['sequence'] for run in part})})", group)
        for name, part in {**parts, "mean of all": scored}.items()
        for group in _grouped(part, lambda run: run["tracker"])
    ]


def columns_of(rows: Sequence[Json]) -> list[str]:
    """Return the keys worth a column: those that say something in some row."""
    keys = [key for key in headings_of(rows) if any(row.get(key) is not None for row in rows)]
    if all(row.get("auc") is not None for row in rows):
        return [key for key in keys if key not in ("tracks", "confidence")]
    return keys


def cell(row: Json, key: str) -> str:
    """Return a row's value as a table shows it."""
    value, sign = row.get(key), "+" * ("baseline" in row and key != "frames_apart")
    if value is None or isinstance(value, str):
        return value or "-"
    if key in ("tracks", "losses", "switches"):
        return f"{value:{sign}.1f}".removesuffix(".0")
    places = _PLACES.get(key, 3)
    return f"{round(value, places) + 0.0:{sign}.{places}f}"  # The sum has no negative zero.


def text_table(rows: Sequence[Json]) -> str:
    """Return the rows aligned for a terminal."""
    return "\n\n".join(map(_aligned, tables(rows)))


def _aligned(rows: Sequence[Json]) -> str:
    keys, headings = columns_of(rows), headings_of(rows)
    lines = [[headings[key] for key in keys], *([cell(row, key) for key in keys] for row in rows)]
    return aligned(lines, 2)


def _row(name: str, runs: list[Json]) -> Json:
    seeds = _grouped(runs, lambda run: run["seed"])
    many = POSITION_HEADINGS if runs[0]["metres"] else runs[0]["crowd"] and CROWD_HEADINGS
    row: Json = dict.fromkeys(many or HEADINGS)
    row.update(sequence=name, tracker=runs[0]["tracker"], seeds=len(seeds))
    tracks = [track for run in runs for track in run["tracks"]]
    row["frames"] = sum(run["frames"] for run in seeds[0])
    row["ms"] = statistics.fmean(run["ms"] for run in runs)
    if runs[0]["metres"]:
        cards = [run["metres"] for run in runs]
        row["error_spread"] = _spread(
            [[run["metres"] for run in group] for group in seeds], "error"
        )
        return row | _averaged(cards, row.keys() & cards[0].keys(), len(seeds))
    row["tracks"] = len(tracks) / len(seeds)
    if runs[0]["crowd"]:
        return row | _crowd_scores([[run["crowd"] for run in group] for group in seeds])
    row["losses"] = sum(track["losses"] for track in tracks) / len(seeds)
    if tracks:
        weights = [track["frames"] for track in tracks]
        row["confidence"] = float(np.average([t["mean_confidence"] for t in tracks], None, weights))
    if runs[0]["scores"]:
        row.update(
            {key: statistics.fmean(r["scores"][key] for r in runs) for key in Scores._fields}
        )
        row.update({key: np.mean([r[key] for r in runs], 0).round(4).tolist() for key in _CURVES})
        if len(seeds) > 1:
            areas = [statistics.fmean(run["scores"]["auc"] for run in group) for group in seeds]
            row["auc_spread"] = statistics.stdev(areas)
    return row


def _crowd_scores(seeds: list[list[Json]]) -> Json:
    """Average the scores, but pool the labels."""
    cards = [card for group in seeds for card in group]
    scores = class_scores(card["classes"] for card in cards)
    scores |= _averaged(cards, CrowdScores._fields, len(seeds))
    return scores | {"hota_spread": _spread(seeds, "hota")}


def _spread(seeds: list[list[Json]], key: str) -> float | None:
    """Return the standard deviation between the seeds' means over sequences."""
    means = [mean[key] for cards in seeds if (mean := _averaged(cards, [key], 1))]
    return statistics.stdev(means) if len(means) > 1 else None


def _averaged(cards: Sequence[Json], keys: Iterable[str], seeds: int) -> Json:
    """Average over sequences and seeds, but add up the sequences' switches."""
    known = {key: [card[key] for card in cards if card[key] is not None] for key in keys}
    return {k: sum(v) / (seeds if k == "switches" else len(v)) for k, v in known.items() if v}


def _grouped(runs: Iterable[Json], key: Callable[[Json], object]) -> list[list[Json]]:
    groups = collections.defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return list(groups.values())
