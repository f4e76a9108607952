"""Check that `evaluate` gives the peers the scores that the data set states for them."""

import contextlib
import csv
import io
import json
import sys
import tempfile
from pathlib import Path

import harness

from sparse_tracking.tools.cli.main import main as sparse_tracking

TOLERANCE = 0.01


def main() -> int:
    """Print each peer's mean scores and its largest difference from `peers/scores.tsv`."""
    parser = harness.parser(__doc__)
    parser.add_argument("--peers", default="nanotrack,kcf", help="csrt takes five times as long")
    arguments = parser.parse_args()
    with (arguments.data / "peers" / "scores.tsv").open() as stream:
        stated = {(r["sequence"], r["tracker"]): r for r in csv.DictReader(stream, delimiter="\t")}
    groups = [
        str(arguments.data / group) for group in sorted({r["group"] for r in stated.values()})
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if sparse_tracking(["evaluate", *groups, "--model", arguments.peers, "--report", folder]):
            return 1
        report = json.loads((Path(folder) / "report.json").read_text())
    for row in report["means"]:
        scores = f"AUC {row['auc']:.3f}  long-term F {row['long_term_f']:.3f}"
        print(f"{row['sequence']:22} {row['tracker']:10} {scores}")
    differences = [
        (abs(row[ours] - float(stated[row["sequence"], row["tracker"]][theirs])), theirs, *names)
        for row in report["sequences"]
        for names in [(row["tracker"], row["sequence"])]
        for ours, theirs in (("auc", "auc"), ("long_term_f", "f"))
    ]
    largest, *where = max(differences)
    print(f"largest of {len(differences)} differences: {largest:.4f} ({', '.join(where)})")
    return int(largest > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
