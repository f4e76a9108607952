import csv
import os
import pickle

import numpy as np
import pytest

from sparse_tracking import InputError, MultiTracker, TrafficCounter, runtime
from sparse_tracking.io.cells import from_text
from sparse_tracking.io.documents import read_json
from sparse_tracking.io.outputs import tables


def test_a_zone_of_too_many_corners_is_refused():
    angles = np.linspace(0, 6, 501)
    with pytest.raises(InputError, match="over 500 corners"):
        TrafficCounter(zones={"ring": 100 * np.column_stack([np.cos(angles), np.sin(angles)])})


def test_json_of_empty_lists_is_refused(tmp_path):
    (tmp_path / "labels.json").write_text("[" + "[]," * 200_000 + "[]]")
    with pytest.raises(InputError, match="elements"):
        read_json(tmp_path / "labels.json")


def test_control_characters_stay_in_their_cell_and_start_no_formula(tmp_path):
    names = ["car\rbus", "a\r=1+1", "\x01=1+1", "a\nb"]
    with tables.growing_csv(tmp_path / "table.csv", ["label", "n"]) as append:
        append([(tables.as_text(name), 1) for name in names])
    with (tmp_path / "table.csv").open(newline="") as file:
        cells = [label for label, _ in csv.reader(file)][1:]
    assert [from_text(cell) for cell in cells] == names and cells[2].startswith("'")


def test_a_tracker_says_why_it_cannot_go_to_another_process(monkeypatch):
    with pytest.raises(TypeError, match="compiled code"):
        pickle.dumps(MultiTracker())
    assert [os.getpid()] == runtime._USERS
    monkeypatch.setattr(runtime, "_USERS", [os.getppid()])
    with pytest.raises(RuntimeError, match="spawn"):
        MultiTracker()
