import csv
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from yard import as_bytes, box_of, fit, picture

from sparse_tracking import Detections, InputError, MultiTracker, Track
from sparse_tracking.detection.network import open_network
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.scene.world import gallery_crops
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tracking.recognition.building import build_gallery


def car(index):
    return ("car", 40 + 2 * index, 90)


def found(*vehicles, **options):
    xyxy = [(x, y, x + w, y + h) for x, y, w, h in (box_of(*vehicle) for vehicle in vehicles)]
    return Detections.from_xyxy(xyxy, [0.9] * len(xyxy), [v[0] for v in vehicles], **options)


def drive(tracker, indices, every=1):
    for index in indices:
        given = None if index % every else found(car(index))
        tracks = tracker.update(picture(index, car(index)), given)
    return tracks


def test_detections_act_on_their_own_frame_and_tracks_are_plain_values():
    (track,) = drive(MultiTracker(), [0])
    assert isinstance(track, Track)
    assert (track.id, track.label, track.state, track.age) == (1, "car", "tracking", 0)
    assert track.box == pytest.approx(box_of(*car(0)), abs=0.01)
    assert json.loads(json.dumps(dataclasses.asdict(track)))["state"] == "tracking"


def test_a_frame_without_detections_is_no_miss_and_an_empty_set_is_one():
    silent, missing = MultiTracker(), MultiTracker()
    for tracker, given in ((silent, None), (missing, Detections.from_xyxy([]))):
        drive(tracker, range(5))
        for index in range(5, 40):
            tracks = tracker.update(picture(index, car(index)), given)
        seen = [track for track in tracks if track.state == "tracking"]
        assert [fit(t.box, car(39)) > 0.7 for t in seen] == [True] * (tracker is silent)


@pytest.mark.parametrize("stamp", [lambda i: None, lambda i: 1.7e9 + i / 30, lambda i: i])
def test_late_detections_name_their_frames_stamp(stamp):
    tracker, stamps = MultiTracker(), []
    for index in range(40):
        late = None
        if index >= 8 and index % 4 == 0:
            late = found(car(index - 8), stamp=stamp(index - 8) or stamps[index - 8])
        tracks = tracker.update(picture(index, car(index)), late, stamp=stamp(index))
        stamps.append(tracker.stamp)
    (track,) = (track for track in tracks if track.state == "tracking")
    assert track.label == "car" and fit(track.box, car(39)) > 0.7


def test_with_no_detector_it_follows_what_moves_until_one_speaks():
    tracker = MultiTracker()
    for index in range(-12, 30):
        tracks = tracker.update(picture(index + 12, *[car(index)] * (index >= 0)))
    assert [fit(track.box, car(29)) > 0.5 for track in tracks] == [True]
    for index in range(30, 60):
        tracks = tracker.update(picture(index, car(index)), Detections.from_xyxy([]))
    assert not [track for track in tracks if track.state == "tracking"]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (([1, 2, 3, 4],), r"shape \(n, 4\)"),
        (([[1, 2, 3, 4, 5]],), r"shape \(n, 4\)"),
        (([[1, 2, 3, 4], [1, 2]],), "array of numbers"),
        (([[1, 2, 3, 4]], [0.5, 0.5]), r"scores must have shape \(1,\)"),
        (([[1, 2, 3, 4]], [0.5], ["a", "b"]), r"labels must have shape \(1,\)"),
        (([[1, 2, 3, 4]], [0.5], "car"), r"labels must have shape \(1,\)"),
        (([[1, 2, np.inf, 4]],), r"xyxy\[0\].* not finite"),
        (([[50, 60, 20, 10]],), "give corners"),
        (([[1, 2, 3, 4]], [np.nan]), "from 0 to 1"),
        (([[1, 2, 3, 4]], [87]), "from 0 to 1"),
        (([[1, 2, 3, 4]], [0.5], [0.5]), "name or a class number"),
    ],
)
def test_bad_arrays_are_refused(arguments, reason):
    with pytest.raises(InputError, match=reason):
        Detections.from_xyxy(*arguments)


def test_class_numbers_take_their_names():
    boxes = [[1, 2, 3, 4]] * 2
    assert Detections.from_xyxy(boxes, None, np.float32([2, 0])).labels == ("2", "0")
    assert Detections.from_xyxy(boxes, None, [1, 0], names=["car", "bus"]).labels == ("bus", "car")
    with pytest.raises(InputError, match="class number 7"):
        Detections.from_xyxy(boxes, None, [7, 0], names={0: "car"})


def test_a_refused_update_changes_nothing():
    plain, abused = MultiTracker(), MultiTracker()
    frame = picture(0, car(0))
    for index in range(12):
        for arguments, options, reason in (
            ((frame, [found(car(30)), found(car(0), stamp=12345)]), {}, "no known frame"),
            ((frame, np.zeros((1, 4))), {}, "from_xyxy"),
            ((frame, []), {}, "ambiguous"),
            ((frame[0], found(car(30))), {}, "a frame is"),
            ((frame,), {"stamp": np.nan}, "a stamp is"),
        ):
            with pytest.raises(InputError, match=reason):
                abused.update(*arguments, **options)
        assert drive(abused, [index], 3) == drive(plain, [index], 3)


def test_the_oldest_stamp_that_is_accepted_is_also_used():
    tracker = MultiTracker(settings={"keeper.history": 3, "detector.motion": "off"})
    for index in range(6):
        tracker.update(picture(index, car(0)), stamp=index)
    with pytest.raises(InputError, match=r"keeper\.history"):
        tracker.update(picture(6, car(0)), found(car(0), stamp=2), stamp=6)
    assert len(tracker.update(picture(6, car(0)), found(car(0), stamp=3), stamp=6)) == 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"network": print}, "give update its Detections"),
        ({"settings": {"start_score": 0.5}}, "did you mean 'keeper.start_score'"),
        ({"settings": {"detector.motion": False}}, "auto, on, off"),
        ({"detect_every": 0}, "detect_every"),
        ({"detect_delay": -1}, "detect_delay"),
        ({"network": "detr", "detections": "det.txt"}, "in place of a network"),
        ({"frame_rate": 0}, "frame_rate"),
        ({"settings": {"keeper.max_track": 1}}, "did you mean"),
        ({"settings": ["a"]}, "settings map"),
        ({"crop": (1, 2, 3)}, "crop"),
        ({"mask": "absent.png"}, "absent.png"),
        ({"model": "other"}, "other"),
    ],
)
def test_bad_arguments_are_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        MultiTracker(**options)


def test_tracks_start_and_stop():
    tracker = MultiTracker(settings={"detector.motion": "off"})
    tracker.update(picture(0, car(0)))
    track_id = tracker.start_track(box_of(*car(0)))
    for index in range(1, 10):
        (track,) = tracker.update(picture(index, car(index)))
    assert track.id == track_id and fit(track.box, car(9)) > 0.7
    tracker.stop_track(track_id)
    assert tracker.update(picture(10, car(10))) == []


def test_a_crop_a_mask_and_a_gallery_take_effect(tmp_path):
    mask = np.full((180, 240), 255, np.uint8)
    mask[:, 160:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    build_gallery(gallery_crops()).save(tmp_path / "g.npz")
    tracker = MultiTracker(
        crop=(0, 60, 240, 120), mask=tmp_path / "mask.png", gallery=tmp_path / "g.npz"
    )
    vehicles = ("bus", 80, 120), ("car", 80, 25), ("car", 205, 120)
    for index in range(12):
        given = Detections.from_xyxy(found(*vehicles).xyxy)
        (track,) = tracker.update(picture(index, *vehicles), given)
    assert fit(track.box, vehicles[0]) > 0.7 and track.label


def test_unusable_detections_are_reported_once(caplog):
    tracker = MultiTracker()
    for index in range(3):
        tracker.update(picture(index), Detections.from_xyxy([[900 + index, 5, 950, 50]]))
    assert len([r for r in caplog.records if "outside the 240x180 image" in r.message]) == 1


def test_supervisions_detections_go_in_and_come_out():
    supervision = pytest.importorskip("supervision", reason="it is optional, and not installed")
    given = supervision.Detections(
        xyxy=found(car(0)).xyxy,
        confidence=np.array([0.9]),
        class_id=np.array([2]),
        data={"class_name": np.array(["car"])},
    )
    tracker = MultiTracker()
    assert not len(tracker.update(picture(0), supervision.Detections.empty()).to_supervision())
    out = tracker.update(picture(1, car(0)), given).to_supervision()
    assert (*out.tracker_id, *out.class_id, *out["class_name"]) == (1, 2, "car")
    assert out.xyxy == pytest.approx(given.xyxy, abs=0.01)
    assert supervision.BoxAnnotator().annotate(np.zeros((180, 240, 3), np.uint8), out).any()


def test_it_gives_the_commands_boxes_with_our_network_or_with_its_detections(data, tmp_path):
    pytest.importorskip("onnxruntime", reason="the extra [network] is not installed")
    clip, network = data / "traffic" / "detrac_40852", data / "peers" / "yolox_nano.onnx"
    options = ["--network", network, "--detect-every", 4, "--detect-delay", 0, "--end", 1]
    assert main(["track", *map(str, [clip, *options, "--out", tmp_path / "t.csv"])]) == 0
    with (tmp_path / "t.csv").open() as stream:
        wanted = [[row[k] for k in ("track_id", *"xywh")] for row in csv.DictReader(stream)]
    ours, theirs = MultiTracker(network, detect_every=4, frame_rate=25), MultiTracker(frame_rate=25)
    detector, rows = open_network(network), {ours: [], theirs: []}
    for frame in open_source(clip, end=1):
        given = None
        if frame.index % 4 == 0:
            boxes, scores, _, labels = zip(*detector.find(frame.image, 0), strict=True)
            xyxy = [(x, y, x + w, y + h) for x, y, w, h in boxes]
            given = Detections.from_xyxy(xyxy, scores, labels)
        for tracker, tracks in (
            (ours, ours.update(frame.image)),
            (theirs, theirs.update(frame.image, given)),
        ):
            rows[tracker] += [[str(t.id), *(f"{v:.2f}" for v in t.box)] for t in tracks]
    assert rows[ours] == wanted and len(wanted) > 300
    assert sum(row in wanted for row in rows[theirs]) >= 0.9 * len(wanted)


def test_the_example_follows_a_car(tmp_path):
    path = tmp_path / "clip.avi"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), 30, (240, 180))
    for index in range(-40, 40):
        frame = as_bytes(picture(index + 40, *[car(index)] * (index >= 0)))
        video.write(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR))
    video.release()
    example = Path(__file__).parents[2] / "examples" / "own_detector.py"
    done = subprocess.run([sys.executable, example, path], capture_output=True, text=True)
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("54 ")]
    ((_, _, state, label, *box),) = rows
    assert (state, label) == ("tracking", "car") and fit([*map(int, box)], car(14)) > 0.5
