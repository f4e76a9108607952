"""`evaluate` on a truth of many targets."""

import csv
import importlib.util
import json
import re
import shutil

import cv2
import numpy as np
import pytest
from footage import clip, write_folder, write_sequence

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.recorded import Recorded
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.io.outputs.tables import TRACK_COLUMNS
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.evaluation.jobs import Job
from sparse_tracking.tools.evaluation.mot_peers import MOT_PEER_NAMES, MotPeer

HALF, UPPER = clip(16)
FRAMES = [np.vstack([frame, frame[:, ::-1]]) for frame in HALF]
LOWER = np.array([(128 - x - w, y + 96, w, h) for x, y, w, h in UPPER])
VEHICLES = {"car": UPPER, "truck": LOWER}
DETECTED = ("--detections", "det.csv")

needs_peers = pytest.mark.skipif(
    importlib.util.find_spec("trackers") is None, reason="the extra [mot-peers] is not installed"
)


def write_detections(folder, vehicles):
    rows = [
        f"{frame},{x},{y},{w},{h},0.9,{kind}"
        for frame in range(16)
        for kind, boxes in vehicles.items()
        for x, y, w, h in [boxes[frame]]
    ]
    (folder / "det.csv").write_text("\n".join(["frame,x,y,w,h,score,label", *rows]))


@pytest.fixture
def street(tmp_path):
    folder = write_folder(tmp_path / "set" / "street" / "img1", FRAMES).parent
    (folder / "gt").mkdir()
    rows = [
        f"{frame},{number},{x + 1},{y + 1},{w},{h},1,{number},-1"
        for number, boxes in enumerate(VEHICLES.values(), 1)
        for frame, (x, y, w, h) in enumerate(boxes, 1)
    ]
    (folder / "gt" / "gt.txt").write_text("\n".join(rows))
    write_detections(folder, VEHICLES)
    return folder


@pytest.fixture
def evaluate(tmp_path):
    def evaluate(*arguments):
        assert main(["evaluate", *map(str, arguments), "--report", str(tmp_path / "out")]) == 0
        return json.loads((tmp_path / "out" / "report.json").read_text())

    return evaluate


def test_many_targets_are_scored_and_drawn(evaluate, street, tmp_path, capsys):
    report = evaluate(street, *DETECTED, "--detect-every", 2, "--seeds", 2)
    (row,) = report["sequences"]
    assert row["hota"] > 0.6
    assert (row["switches"], row["tracks"]) == (0, 2)
    assert row["class_accuracy"] > 0.9
    assert row["hota_spread"] == pytest.approx(
        np.std([run["crowd"]["hota"] for run in report["runs"]], ddof=1)
    )
    heading, line = capsys.readouterr().out.splitlines()
    assert dict(zip(heading.split(), line.split(), strict=True))["IDF1"] == f"{row['idf1']:.3f}"
    page = (tmp_path / "out" / "index.html").read_text()
    assert "truck 2" in page
    assert len(re.findall(r"<title>track \d+: frames \d+ to 15<", page)) == 2


def test_one_target_and_many_have_a_table_each(evaluate, street, tmp_path, capsys):
    plain = write_sequence(street.with_name("plain"), HALF, UPPER)
    write_detections(plain, {"car": UPPER})
    means = evaluate(street.parent, *DETECTED)["means"]
    assert ["auc" in row for row in means] == [True, False]
    one, many = capsys.readouterr().out.split("\n\n")
    assert ("AUC" in one, "HOTA" in one, "AUC" in many, "HOTA" in many) == (1, 0, 0, 1)
    with (tmp_path / "out" / "scores.csv").open() as stream:
        filled = [(bool(row["auc"]), bool(row["hota"])) for row in csv.DictReader(stream)]
    assert filled == [(True, False), (False, True)]


def test_an_id_scores_one_target_also_within_a_crop(evaluate, street):
    (row,) = evaluate(street, "--truth-id", 2, "--crop", "10,100,118,90")["sequences"]
    assert row["overlap"] > 0.75
    assert "hota" not in row


def test_what_a_mask_hides_is_neither_tracked_nor_missed(evaluate, street, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.repeat(np.uint8([[0], [255]]), 96, 0).repeat(128, 1))
    (run,) = evaluate(street, *DETECTED, "--mask", tmp_path / "mask.png")["runs"]
    assert [target["class"] for target in run["crowd"]["targets"]] == ["truck"]
    assert len(run["tracks"]) == 1
    assert run["crowd"]["hota"] > 0.6


def test_a_run_is_repeated_when_its_schedule_or_detections_change(evaluate, street, capsys):
    def reused(*options):
        evaluate(street, *DETECTED, *options)
        return "reusing 1 finished" in capsys.readouterr().err

    assert [reused(), reused()] == [False, True]
    for option in ("--detect-every=3", "--detect-delay=3", "--palette=none", "--truth-classes=car"):
        assert not reused(option)
    write_detections(street, {"car": UPPER})
    assert not reused()


@needs_peers
def test_a_network_runs_once_for_all_trackers(evaluate, street, monkeypatch):
    seen = []

    class Network(Recorded):
        def find(self, image, index):
            seen.append(index)
            return [Detection(Box(*b[index]), 0.9, label=kind) for kind, b in VEHICLES.items()]

    monkeypatch.setattr(Job, "open_network", lambda *_: Network({}))
    options = (street, "--network", "detr", "--detect-every", 2, "--detect-delay", 0, "--peers")
    rows = evaluate(*options)["sequences"]
    assert [row["tracker"] for row in rows] == ["guided", *MOT_PEER_NAMES]
    assert min(row["hota"] for row in rows) > 0.6
    evaluate(*options, "--seed", 1)
    assert seen == list(range(0, 16, 2))


@needs_peers
@pytest.mark.parametrize("name", MOT_PEER_NAMES)
def test_a_peer_learns_late_and_goes_on_at_constant_velocity(name):
    peer, lefts = MotPeer(name, rate=15, delay=3), []
    for index, box in enumerate(UPPER):
        if index % 2 == 0:
            # In frame 12 the target jumps.
            found = Detection(Box(box[0] + 3 * (index >= 12), *box[1:]), 0.8)
            peer.detected(index, HALF[0], [found])
        lefts.append([result.box.x for result in peer.tracks(index).values()])
    assert lefts[:3] == [[]] * 3
    assert lefts[11:15] == [[x] for x in UPPER[11:15, 0]]
    assert lefts[15] == [UPPER[12, 0] + 3 + 3 * 3.5]


@needs_peers
def test_bytetrack_scores_what_the_data_set_states(evaluate, data):
    options = ("--detections", "det/det.txt", "--detect-every", 4, "--detect-delay", 4)
    options += ("--truth-min-area", 256)
    (mean,) = evaluate(data / "traffic", "--model", "bytetrack", *options)["means"]
    assert mean["hota"] == pytest.approx(0.370, abs=0.002)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--box 30,40,28,20", "several targets; choose one with --truth-id: 1, 2"),
        ("--truth-id 1 --box 30,40,28,20 --crop 0,96,128,96", "outside the crop"),
        ("--model bytetrack", "--network or --detections for many"),
        ("--truth-classes bus", "choose from car, truck"),
        ("--detections none.txt", "none.txt"),
    ],
)
def test_options_that_do_not_suit_the_truth(street, capsys, options, said):
    assert main(["evaluate", str(street), *options.split()]) == 1
    assert said in capsys.readouterr().err


def test_an_id_without_a_truth_is_refused(street, capsys):
    assert main(["evaluate", str(street / "img1"), "--truth-id", "1"]) == 1
    assert "no truth for --truth-id" in capsys.readouterr().err


def test_all_that_the_truth_labels_is_scored_unless_the_user_excludes_it(evaluate, street):
    def mota(vehicles, *options):
        write_detections(street, vehicles)
        words = [*DETECTED, "--detect-delay", 0, "--truth-names", "car,motorcycle", *options]
        return evaluate(street, *words)["sequences"][0]["mota"]

    truth = street / "gt" / "gt.txt"
    truth.write_text(truth.read_text().replace(",-1", ",1"))  # The classes are now bare numbers.
    right = {"car": UPPER, "motorcycle": LOWER}
    blind, ghost = {"car": UPPER}, {**right, "bus": [(100, 70, 12, 10)] * 16}
    assert max(mota(blind), mota(ghost)) < 0.6 < 0.9 < mota(right)
    assert mota(blind, "--truth-unlabelled", "motorbike") > 0.9
    assert mota(ghost, "--truth-min-area", 256) > 0.9


def test_recorded_tracks_score_as_the_run_did_from_a_bag_and_a_csv(street, tmp_path, capsys):
    table, bag = str(tmp_path / "tracks.csv"), str(tmp_path / "run.mcap")
    assert main(["track", str(street), *DETECTED, "--out", table, "--out-bag", bag]) == 0
    truth, scores = str(street / "gt/gt.txt"), []
    for words in ([str(street), *DETECTED], [str(street), "--tracks", table], [bag]):
        report = tmp_path / f"report{len(scores)}"
        assert main(["evaluate", *words, "--truth", truth, "--report", str(report)]) == 0
        with (report / "scores.csv").open() as stream:
            scores.append(float(next(csv.DictReader(stream))["hota"]))
    assert scores[0] > 0.5 and scores == pytest.approx([scores[0]] * 3, abs=0.002)
    assert "scoring its /tracks" in capsys.readouterr().err


def test_a_sweep_names_the_frames_and_the_target_where_its_runs_part(street, evaluate, capsys):
    rows = (street / "det.csv").read_text().splitlines()
    late = [row for row in rows if not ("truck" in row and int(row.split(",")[0]) < 8)]
    (street / "late.csv").write_text("\n".join(late))
    report = evaluate(street, "--vary", "detections=det.csv,late.csv")
    whole, cut = report["sequences"]
    (change,) = report["differences"]
    assert (change["baseline"], change["tracker"]) == (
        whole["tracker"],
        "guided detections=late.csv",
    )
    assert change["hota"] == pytest.approx(cut["hota"] - whole["hota"]) and change["hota"] < -0.05
    (parting,) = change["partings"]
    assert (parting["tracker"], parting["what"]) == (cut["tracker"], "misses truck 2")
    assert parting["last_frame"] - parting["first_frame"] == 7 == change["frames_apart"] - 1
    assert "only guided detections=late.csv misses truck 2" in capsys.readouterr().out
    assert "misses truck 2" in (street.parents[1] / "out" / "index.html").read_text()

    unlabelled = evaluate(
        street / "img1", "--vary", f"detections={street}/late.csv;{street}/det.csv"
    )
    (lone,) = unlabelled["differences"][0]["partings"]
    assert lone["tracker"].endswith("det.csv") and lone["last_frame"] == parting["last_frame"]


def test_a_sweep_runs_once_what_its_setting_does_not_reach(street, evaluate, tmp_path):
    table = str(tmp_path / "t.csv")
    assert main(["track", str(street), *DETECTED, "--out", table]) == 0
    varied = "--vary", "keeper.confirm_frames=1,9", "--vary", "detect_every=1,2"
    report = evaluate(street, *DETECTED, "--tracks", table, *varied)
    names = [f"guided keeper.confirm_frames={n} detect-every={m}" for n in (1, 9) for m in (1, 2)]
    assert [row["tracker"] for row in report["sequences"]] == [table, *names]
    assert report["sequences"][1]["hota"] > report["sequences"][3]["hota"]


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ("keeper.max_tracks=4", "two values or more"),
        ("keeper.max_track=4,5", "did you mean 'keeper.max_tracks'"),
        ("detect-every=1,often", "must be a whole number"),
        ("model=guided,l1", "--model A,B"),
        ("fov=60,70", "make no difference"),
        ("keeper.history=" + ",".join(map(str, range(101))), "the limit is 100"),
    ],
)
def test_a_bad_sweep_is_refused_with_the_cause(street, capsys, vary, cause):
    assert main(["evaluate", str(street), *DETECTED, "--vary", vary]) != 0
    assert cause in capsys.readouterr().err


def test_each_source_has_its_own_stored_run_with_its_confidence(street, evaluate, tmp_path, capsys):
    other = shutil.copytree(street, street.with_name("other"))
    for source in (street, other):
        assert (
            main(["track", str(source), *DETECTED, "--out", f"{tmp_path / source.name}.csv"]) == 0
        )
    report = evaluate(street, other, *DETECTED, "--tracks", tmp_path / "{name}.csv")
    stored, anew = ([t["mean_confidence"] for t in run["tracks"]] for run in report["runs"][:2])
    assert len(report["runs"]) == 4 and stored == pytest.approx(anew, abs=0.001) != [1, 1]
    assert main(["evaluate", str(street), str(other), "--tracks", str(tmp_path / "other.csv")]) == 1
    assert "cannot serve several sources" in capsys.readouterr().err


def test_a_stored_run_that_ends_early_is_pointed_out(tmp_path, capsys):
    folder = write_folder(tmp_path / "long", FRAMES * 3)
    (table := tmp_path / "t.csv").write_text(
        f"{','.join(TRACK_COLUMNS)}\n2,0.2,1,tracking,5,5,20,20,0.5,,\n3,0.3,1,tracking,5,5,20,20,0.5,,"
    )
    for words, warned in (((), True), (("--end", "0.3"), False)):
        assert main(["evaluate", str(folder), "--tracks", str(table), *words]) == 0
        assert ("the last 44 of 48 frames" in capsys.readouterr().err) == warned


def test_the_truth_goes_before_the_robots_first_box(street, evaluate, tmp_path):
    (file := tmp_path / "robot.yaml").write_text(
        "/**: {ros__parameters: {initial_box: [1, 1, 9, 9]}}"
    )
    (row,) = evaluate(street, "--truth-id", 1, "--params-file", file)["sequences"]
    assert row["auc"] > 0.6


def test_a_recorded_run_is_scored_on_one_target_by_its_own_track(street, evaluate, tmp_path):
    bag = tmp_path / "run.mcap"
    assert main(["track", str(street), *DETECTED, "--out-bag", str(bag)]) == 0
    (truth := tmp_path / "one.csv").write_text(
        "\n".join(
            ["frame,x,y,w,h", *(f"{n},{x},{y},{w},{h}" for n, (x, y, w, h) in enumerate(LOWER))]
        )
    )
    for words in ((truth,), (street / "gt/gt.txt", "--truth-id", 2)):
        (run,) = evaluate(bag, "--truth", *words)["runs"]
        assert run["tracker"] == "/tracks" and run["scores"]["auc"] > 0.6
        assert [track["label"] for track in run["tracks"]] == ["truck"]
