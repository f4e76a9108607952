"""An evaluation as one self-contained HTML page, with the same figures as JSON and CSV."""

import functools
import itertools
import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from sparse_tracking import __version__
from sparse_tracking.errors import InputError
from sparse_tracking.io.files import new_partial, written_whole
from sparse_tracking.io.outputs import pages, tables
from sparse_tracking.tools.evaluation import differences, metrics, summary
from sparse_tracking.tools.evaluation.history import MISSED_BELOW, Json

REPORT_FILES = ("index.html", "report.json", "scores.csv")
PLOT_FILES = {
    "success.svg": ("auc", "success_curve", metrics.OVERLAP_THRESHOLDS, "overlap threshold", 10),
    "precision.svg": (
        "precision",
        "precision_curve",
        metrics.DISTANCE_THRESHOLDS,
        "centre error threshold, pixels",
        280,
    ),
}
"""Written for single targets with truth: each one's score, curve, axis and legend's place."""

_MOST_LANES = 60
"""About a screenful."""
_LANE_COLOURS = 6
"""Those of the page's colours that differ from the grey of a miss."""
_LOG = logging.getLogger(__name__)


def is_complete(folder: Path) -> bool:
    """Say whether `folder` holds a report from which no run is missing."""
    try:
        return not json.loads((folder / REPORT_FILES[1]).read_bytes())["errors"]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def write_report(
    folder: Path, runs: Sequence[Json], errors: Sequence[str], setup: Json, *, partial: bool = False
) -> list[Path]:
    """Write `REPORT_FILES` and any plots into `folder`, and return them. A failure is logged.

    Args:
        folder: Made if it is missing.
        runs: As `runs.run_job` returns them.
        errors: Why the other jobs have no result.
        setup: The options and settings that a reader needs to repeat the evaluation.
        partial: Name the files as partial, and leave an earlier report as it is.
    """
    common: Json = {"version": __version__, "setup": setup, "errors": errors}
    common["differences"] = differences.compare(runs)
    written: list[Path] = []
    writers = (_write_page, _write_figures, _write_scores)
    plots = [
        (n, functools.partial(_write_plot, n)) for n in PLOT_FILES if _overall(summary.means(runs))
    ]
    files: list[tuple[str, Callable[..., None]]] = [
        *zip(REPORT_FILES, writers, strict=True),
        *plots,
    ]
    for name, write in reversed(files):  # The smallest first.
        path = folder / name
        try:
            path = new_partial(path) if partial else path
            write(path, runs, common)
            written.insert(0, path)
        except (OSError, InputError) as error:
            cause = (
                f"cannot write {path}: {error.strerror}" if isinstance(error, OSError) else error
            )
            _LOG.error("%s", cause)
            if path.name != name:
                path.unlink(missing_ok=True)
    return written


def _write_scores(path: Path, runs: Sequence[Json], _: Json) -> None:
    rows = summary.by_sequence(runs)
    keys = list(summary.headings_of(rows) or summary.HEADINGS)
    with written_whole(path) as scratch, tables.growing_csv(scratch, keys) as append:
        append([_csv_cell(row.get(key)) for key in keys] for row in rows)


def _write_figures(path: Path, runs: Sequence[Json], common: Json) -> None:
    rows, means = summary.by_sequence(runs), summary.means(runs)
    figures = {**common, "means": means, "sequences": rows, "runs": [*map(_without_pictures, runs)]}
    with written_whole(path) as scratch:
        scratch.write_text(json.dumps(figures, indent=1, allow_nan=False) + "\n", "utf-8")


def _write_page(path: Path, runs: Sequence[Json], common: Json) -> None:
    rows, means = summary.by_sequence(runs), summary.means(runs)
    trackers = list(dict.fromkeys(run["tracker"] for run in runs))
    page = pages.render(
        Path(__file__).with_name("report.html"),
        **common,
        rows=rows,
        means=means,
        overall=_overall(means),
        sections=_sections(runs),
        trackers=trackers,
        summary=summary,
        metrics=metrics,
        missed_below=MISSED_BELOW,
        line=_line,
        ticks=pages.ticks,
        lanes=_lanes,
    )
    with written_whole(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def _write_plot(name: str, path: Path, runs: Sequence[Json], _: Json) -> None:
    plot = pages.render(
        Path(__file__).with_name("plot.html"),
        **dict(
            zip(("name", "key", "thresholds", "across", "legend"), PLOT_FILES[name], strict=True)
        ),
        overall=_overall(summary.means(runs)),
        trackers=list(dict.fromkeys(run["tracker"] for run in runs)),
        summary=summary,
        line=_line,
        ticks=pages.ticks,
    )
    with written_whole(path) as scratch:
        scratch.write_text(plot, "utf-8", errors="replace")


def _overall(means: Sequence[Json]) -> list[Json]:
    """Return each tracker's mean over all the sequences that have curves."""
    curved = [row for row in means if "success_curve" in row]
    return [row for row in curved if row["sequence"] == curved[-1]["sequence"]]


def _sections(runs: Sequence[Json]) -> dict[str, list[Json]]:
    """Return, for each sequence, the run of each tracker that is shown: its worst seed."""
    sections: dict[str, dict[str, Json]] = {}
    for run in runs:
        shown = sections.setdefault(run["sequence"], {}).setdefault(run["tracker"], run)
        if _merit(run) < _merit(shown):
            sections[run["sequence"]][run["tracker"]] = run
    return {name: list(shown.values()) for name, shown in sections.items()}


def _merit(run: Json) -> float:
    if run["crowd"]:
        return float(run["crowd"]["hota"] or run["crowd"]["detection"])
    if run["metres"]:
        return float(run["metres"]["recall"])
    return float(run["scores"]["auc"]) if run["scores"] else 0.0


def _lanes(targets: Sequence[Json]) -> list[Json]:
    """Return the longest-lived targets in order of appearance, with their spans marked to draw.

    A target's tracks take colours in turn, so that each switch shows as a change of colour.
    """
    longest = sorted(targets, key=lambda target: -target["frames"])[:_MOST_LANES]
    lanes = []
    for target in sorted(longest, key=lambda target: target["spans"][0][0]):
        tracks = list(dict.fromkeys(track for *_, track in target["spans"] if track is not None))
        spans, previous = [], None
        for first, last, track in target["spans"]:
            colour = None if track is None else tracks.index(track) % _LANE_COLOURS
            switch = None not in (track, previous) and track != previous
            spans.append((first, last, track, colour, switch))
            previous = previous if track is None else track
        lanes.append({**target, "spans": spans})
    return lanes


def _without_pictures(run: Json) -> Json:
    failures = [{k: v for k, v in failure.items() if k != "picture"} for failure in run["failures"]]
    kept = {key: value for key, value in run.items() if key not in ("panels", "boxes")}
    return {**kept, "failures": failures}


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return tables.as_text(value)
    return round(value, 4) if isinstance(value, float) else value


def _line(
    xs: Sequence[float],
    ys: Sequence[float | None],
    span: Sequence[float],
    size: Sequence[int],
    top: float = 1.0,
) -> str:
    """Return an SVG path of values in 0..`top` over `span`, broken where there is no value."""
    scale = size[0] / (span[1] - span[0])
    points = zip(xs, ys, strict=True)
    pieces = (
        [
            f"{(x - span[0]) * scale:.1f},{(1 - y / top) * size[1]:.1f}"
            for x, y in piece
            if y is not None
        ]
        for _, piece in itertools.groupby(points, lambda point: point[1] is None)
    )
    # "h0" gives a lone point a length, and so a dot.
    return "".join(f"M{' '.join(piece)}h0" for piece in pieces if piece)
