import csv
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from footage import EPOCH, STEP, clip, raw, write_bag, write_folder, write_sequence

from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.evaluation.history import Failures, History, Sample
from sparse_tracking.tools.evaluation.planning import find_sources, truth_for
from sparse_tracking.tracking.recognition.verdict import VehicleClass

FRAMES, BOXES = clip(16)
HOSTILE = "=1+1 <img src=x onerror=alert(1)>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def evaluate(report, *arguments):
    assert main(["evaluate", *map(str, arguments), "--report", str(report)]) == 0
    return json.loads((report / "report.json").read_text())


def test_scores_seeds_and_the_report(tmp_path, capsys):
    write_sequence(tmp_path / "set" / "plain", FRAMES, BOXES)
    # Its truth leaves the target, which the tracker cannot know.
    wrong = BOXES + np.outer(np.arange(16) >= 10, (0, 30, 0, 0))
    write_sequence(tmp_path / "set" / HOSTILE, FRAMES, wrong)
    report = evaluate(tmp_path / "out", tmp_path / "set", "--seeds", 2)

    misled, plain = report["sequences"]
    assert plain["auc"] > 0.7 > misled["auc"]
    assert report["means"][0]["auc"] == pytest.approx((plain["auc"] + misled["auc"]) / 2)
    areas = [run["scores"]["auc"] for run in report["runs"] if run["sequence"] == "plain"]
    assert plain["auc_spread"] == pytest.approx(np.std(areas, ddof=1))
    (failure,) = report["runs"][0]["failures"]
    assert (failure["kind"], failure["first_frame"], failure["last_frame"]) == (
        "off target",
        10,
        15,
    )
    assert f"{plain['auc']:.3f}" in capsys.readouterr().out

    page = Page(tmp_path / "out" / "index.html")
    assert HOSTILE in page.text
    assert "script" not in page.tags
    assert all(link.startswith(("data:image/", "#")) for link in page.links)
    assert sum(link.startswith("data:image/jpeg") for link in page.links) == 1
    for part in (
        "Success",
        "Precision",
        "overlap",
        "reconstruction",
        "occlusion mask",
        "templates",
    ):
        assert part in page.text
    for name in ("success.svg", "precision.svg"):
        assert "guided" in "".join(ElementTree.parse(tmp_path / "out" / name).getroot().itertext())
    with (tmp_path / "out" / "scores.csv").open() as stream:
        assert [row["sequence"] for row in csv.DictReader(stream)] == [f"'{HOSTILE}", "plain"]


@pytest.mark.parametrize("options", [(), ("--detector",)])
def test_a_bag_with_truth_by_stamp_that_begins_late(tmp_path, options):
    bag = write_bag(tmp_path / "drive", map(raw, FRAMES))
    rows = [f"{EPOCH + n * STEP};{BOXES[n][0]};40;28;20" for n in range(4, 16, 2)]
    (tmp_path / "drive.csv").write_text("\n".join(["stamp;x;y;w;h", *rows]), "utf-16")
    report = evaluate(tmp_path / "out", bag, "--truth", tmp_path / "{name}.csv", *options)
    (run,) = report["runs"]
    assert (run["tracks"][0]["first_frame"], run["frames"]) == (4, 12)
    assert run["scores"]["overlap"] > 0.75
    assert "occlusion mask" in Page(tmp_path / "out" / "index.html").text


def test_without_truth_tracks_confidence_and_losses_are_reported(tmp_path):
    blinded = [*FRAMES[:10], *[np.zeros_like(FRAMES[0])] * 4]
    bag = write_bag(tmp_path / "drive", map(raw, blinded))
    (run,) = evaluate(tmp_path / "out", bag, "--box", "30,40,28,20")["runs"]
    (track,) = run["tracks"]
    assert run["scores"] is None
    assert (track["losses"], track["tracked_frames"]) == (1, 10)
    assert track["timeline"]["confidence"][5] > track["timeline"]["confidence"][-1]
    assert (run["failures"][0]["kind"], run["failures"][0]["seconds"]) == ("lost", 0.4)
    assert "No ground truth" in Page(tmp_path / "out" / "index.html").text


def test_a_run_is_reused_until_its_settings_or_files_change(tmp_path, capsys):
    folder = write_sequence(tmp_path / "seq", FRAMES, BOXES)

    def reused(*options):
        evaluate(folder / "report", folder, *options)
        return "reusing 1 finished" in capsys.readouterr().err

    assert [reused(), reused(), reused("--set", "keeper.max_tracks=3")] == [False, True, False]
    np.savetxt(folder / "groundtruth_rect.txt", BOXES, "%g")
    assert not reused()


def test_a_folder_stands_for_its_bags_and_equal_names_are_told_apart(tmp_path):
    for name in ("mon/run1.bag", "mon/run2.bag", "tue/run1.bag", "wed/run_0.bag", "wed/run_1.bag"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    paths = [tmp_path / name for name in ("mon", "tue/run1.bag", "wed", "tue/../mon/run2.bag")]
    assert list(find_sources(paths)) == ["mon/run1.bag", "run2.bag", "tue/run1.bag", "wed"]


def test_a_folder_of_bags_includes_one_whose_recorder_wrote_no_metadata(tmp_path):
    for name in ("killed/killed_0.mcap", "whole/whole_0.mcap", "whole/metadata.yaml", "notes/a.md"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert list(find_sources([tmp_path])) == ["killed", "whole"]
    assert list(find_sources([tmp_path / "killed"])) == ["killed"]


def test_a_folder_of_pictures_is_not_taken_for_the_bag_inside_it(tmp_path):
    folder = write_folder(tmp_path / "frames", FRAMES[:3])
    write_bag(folder / "tracked", map(raw, FRAMES[:3]))
    assert list(find_sources([folder])) == ["frames"]


@pytest.mark.parametrize("name", ["v1.2.mcap", "v1.2.db3.zstd", "v1.2.bag.active"])
def test_a_bags_truth_is_named_without_the_bags_suffixes(tmp_path, name):
    assert truth_for(tmp_path / name, "{name}.csv", several=True).name == "v1.2.csv"


def test_a_long_timeline_is_thinned_without_hiding_a_dip():
    history = History(1)
    for frame in range(10_000):
        history.add(Sample(frame, 0.1 if frame == 7777 else 0.9, True, np.nan, 0.5), VehicleClass())
    timeline = history.summary()["timeline"]
    assert len(timeline["frame"]) <= 600
    assert (min(timeline["confidence"]), set(timeline["overlap"])) == (0.1, {None})


def test_only_the_longest_failures_keep_their_pictures():
    failures = Failures()
    kinds = [kind for length in range(1, 13) for kind in ["lost"] * length + [""]]
    for frame, kind in enumerate(kinds):
        failures.add(1, kind, frame, 0.0, lambda: "picture")
    assert [bool(f["picture"]) for f in failures.summary()] == [False] * 4 + [True] * 8


def test_a_schedule_with_no_detector_is_pointed_out(tmp_path, capsys):
    folder = write_folder(tmp_path / "clip", FRAMES)
    box = ",".join(map(str, BOXES[0]))
    assert main(["evaluate", str(folder), "--box", box, "--vary", "detect-every=1,4"]) == 0
    assert "no effect without --detector" in capsys.readouterr().err
