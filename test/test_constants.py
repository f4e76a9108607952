"""Each number in the trackers says where it comes from."""

import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "sparse_tracking"
CONSTANT = re.compile(r"^_?[A-Z][A-Z_]* = [-(\d{].*\d.*$|^_?[A-Z][A-Z_]* = \d.*$", re.MULTILINE)


def test_constants_are_derived_cited_or_tuned():
    files = [*PACKAGE.glob("tracks/**/*.py"), *PACKAGE.glob("models/guided/*.py")]
    lines = [line for path in files for line in CONSTANT.findall(path.read_text())]
    assert len(lines) > 200
    assert [line for line in lines if not re.search(r"# .*(Derived from|From|Tuned) ", line)] == []
