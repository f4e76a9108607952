"""The player, the detector and the tracker as processes, on whole clips."""

import csv
import functools
import itertools
import subprocess
import time

import cv2
import numpy as np
import psutil
import pytest
from nodes.rig import BOX, picture
from nodes.spotter import write_spotter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image

from sparse_tracking import Tracker
from sparse_tracking.api.pipeline import Pipeline
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.msg import DetectionArray, TileDetectionArray, TrackArray
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.graph import LocalGraph
from sparse_tracking.nodes.images import to_array
from sparse_tracking.scene.world import demo_scene, gallery_crops
from sparse_tracking.tools.cli.main import main
from sparse_tracking.tools.truth.matching import sequence_truth
from sparse_tracking.tracking.recognition.building import build_gallery

NO_LONG_COAST = {"confidence.coast_frames": 3}
SEPARATE = ("tracker_node", "detector_node")


def replay(graph, frames, playing, tracking, programs=SEPARATE):
    """Return the `TrackArray` and the `DetectionArray` of each frame."""
    tracks, detections, quality = [], [], Quality(True, True).profile(100)
    graph.node.create_subscription(TrackArray, "tracks", tracks.append, quality)
    graph.node.create_subscription(DetectionArray, "detections", detections.append, quality)
    player = graph.start("player_node", {"lossless": True, "bag_time": True, "rate": 0, **playing})
    for program in programs:
        graph.start(program, {"lossless": True, "use_sim_time": True, **tracking})
    graph.wait(lambda: player.poll() == 0, "the player to finish", 900)
    graph.wait(lambda: len(tracks) == len(detections) == frames, "an answer to every frame", 60)
    return tracks, detections


def assert_same_as_offline(messages, frames, pipeline):
    for message, frame in zip(messages, frames, strict=True):
        offline = pipeline.process(frame.image, frame.stamp)
        assert stamp_of(message.header) == frame.stamp
        assert [(t.id, t.state, box_of(t.box), t.confidence) for t in message.tracks] == [
            (t.id, t.result.state, t.result.box, t.result.confidence) for t in offline
        ], f"frame {frame.index}"


@pytest.fixture(scope="module")
def scene_run(tmp_path_factory):
    gallery = tmp_path_factory.mktemp("scene") / "gallery.npz"
    build_gallery(gallery_crops()).save(gallery)
    with LocalGraph() as graph:
        tracking = {"gallery": gallery, **NO_LONG_COAST}
        return gallery, *replay(graph, demo_scene().length, {}, tracking)


def test_a_detection_starts_a_track_which_fades_behind_trees_is_restarted_and_classified(scene_run):
    _, tracks, detections = scene_run
    scene = demo_scene()
    car = [next((t for t in scene.truth(i) if t.label == "car"), None) for i in range(len(tracks))]
    hidden = [index for index, truth in enumerate(car) if truth and truth.visible < 0.05]
    hidden = [index for index in hidden if car[index].box.x > 100]

    def is_detected(frames):
        found = ((car[i], d) for i in frames for d in detections[i].detections if car[i])
        return any(overlap(truth.box, box_of(d.box)) > 0.3 for truth, d in found)

    (track_id,) = [t.id for t in tracks[80].tracks if overlap(box_of(t.box), car[80].box) > 0.6]
    life = {i: t for i, message in enumerate(tracks) for t in message.tracks if t.id == track_id}
    assert is_detected(range(min(life)))
    assert life[80].confidence > 0.6
    assert all(life[i].confidence < 0.4 and life[i].state != "tracking" for i in hidden)
    back = next(i for i in life if i > hidden[-1] and life[i].state == "tracking")
    assert is_detected(range(hidden[-1], back))
    # It was lost on the far side of the trees, beyond the tracker's own reach.
    assert life[back - 1].state == "lost"
    assert life[back].box.x - life[back - 1].box.x > 2 * life[back].box.width
    last = life[len(tracks) - 40]
    assert last.state == "tracking" and overlap(box_of(last.box), car[-40].box) > 0.6
    assert last.vehicle_class.label == "car" and last.vehicle_class.probability > 0.5
    assert sum(last.vehicle_class.probabilities) == pytest.approx(1, abs=1e-4)


def test_lossless_replay_gives_the_boxes_of_the_offline_run(scene_run):
    gallery, tracks, _ = scene_run
    pipeline = Pipeline(functools.partial(Tracker, gallery=gallery, settings=NO_LONG_COAST))
    assert_same_as_offline(tracks, demo_scene(), pipeline)


def test_an_initial_box_is_followed_in_real_thermal_footage(graph, data):
    folder = data / "thermal" / "flir_t3f7_car1"
    truth = sequence_truth(folder)
    tracks, _ = replay(graph, len(truth), {"source": folder}, {"initial_box": truth[0].tolist()})
    assert all(len(message.tracks) == 1 for message in tracks)
    assert overlap([box_of(message.tracks[0].box) for message in tracks], truth).mean() >= 0.6
    assert_same_as_offline(tracks, open_source(folder), Pipeline(Tracker, truth[0]))


def test_composed_nodes_start_tracks_unaided_on_real_traffic(graph, data):
    folder = data / "detection" / "highway"
    frames = [frame.index for frame in open_source(folder, None, 19, 28)]
    playing = {"source": folder, "start": 19, "end": 28}
    tracks, _ = replay(graph, len(frames), playing, {}, ["composed_node"])
    truth = np.loadtxt(folder / "boxes.csv", delimiter=",", skiprows=1) - (1, 1, 1, 0, 0)
    on_a_car = {
        track.id
        for index, message in zip(frames, tracks, strict=True)
        for track in message.tracks
        if overlap(box_of(track.box), truth[truth[:, 0] == index, 1:]).max(initial=0) > 0.5
    }
    assert len(on_a_car) >= 3


def assert_replay_gives_the_rows_of_track(graph, source, shared, programs, end=0):
    """`shared` are parameters of both nodes, and options of `track`. Return the last tracks."""
    options = [
        f"--set={name}={value}" if "." in name else f"--{name.replace('_', '-')}={value}"
        for name, value in shared.items()
    ]
    table = graph.folder / "tracks.csv"
    assert not main(
        ["track", str(source), "--out", str(table), *options, *[f"--end={end}"] * bool(end)]
    )
    rows = list(csv.DictReader(table.read_text().splitlines()))
    tracks, frames = [], len(list(open_source(source, end=end or None)))
    graph.node.create_subscription(
        TrackArray, "tracks", tracks.append, Quality(True, True).profile(100)
    )
    playing = {"source": source, "end": end, "lossless": True, "bag_time": True, "rate": 0}
    player = graph.start("player_node", playing)
    for program in programs:
        graph.start(program, {"lossless": True, **shared})
    graph.wait(lambda: player.poll() == 0 and len(tracks) == frames, "every frame's tracks", 900)
    live = [(index, track) for index, message in enumerate(tracks) for track in message.tracks]
    assert rows and [(i, t.id, t.state, t.vehicle_class.label) for i, t in live] == [
        (int(row["frame"]), int(row["track_id"]), row["state"], row["label"]) for row in rows
    ]
    boxes = [[float(row[name]) for name in "xywh"] for row in rows]
    assert np.allclose([box_of(track.box) for _, track in live], boxes, rtol=0, atol=0.01)
    return tracks[-1].tracks


@pytest.mark.parametrize(
    ("shared", "programs"),
    [
        ({"network": True, "detect_delay": 0, "crop": "4,10,216,162"}, ["composed_node"]),
        ({"network": True, "detect_every": 3, "detect_delay": 5}, SEPARATE),
        ({"detect_every": 2, "detect_delay": 6}, SEPARATE),
    ],
)
def test_lossless_replay_keeps_the_schedule_of_the_command_line(graph, tmp_path, shared, programs):
    for index in range(60):
        box = (3 * index - 60, *BOX[1:]) if index >= 20 else None
        cv2.imwrite(str(tmp_path / f"{index}.png"), picture(box, index))
    if "network" in shared:
        shared = {**shared, "network": write_spotter(graph.folder / "spotter.onnx")}
    (track,) = assert_replay_gives_the_rows_of_track(graph, tmp_path, shared, programs)
    assert track.vehicle_class.label == ("truck" if "network" in shared else "")


def test_a_network_names_the_cars_in_a_driving_clip(graph, data):
    shared = {"network": data / "peers" / "yolox_nano.onnx", "detect_every": 4, "detect_delay": 4}
    clip = data / "traffic" / "flir_SCiK"
    tracks = assert_replay_gives_the_rows_of_track(graph, clip, shared, SEPARATE, end=2)
    assert any(t.state == "tracking" and t.vehicle_class.label == "car" for t in tracks)


@pytest.fixture
def clip(tmp_path):
    (folder := tmp_path / "a clip").mkdir()
    for index in range(10):
        cv2.imwrite(str(folder / f"{index}.png"), picture((BOX[0] + index, *BOX[1:]), index))
    return folder


def test_the_player_loops_at_its_rate_with_bag_time_and_full_depth(graph, clip):
    images, clocks = [], []
    graph.node.create_subscription(Image, "image", images.append, 100)
    graph.node.create_subscription(Clock, "/clock", clocks.append, 100)
    began = time.monotonic()
    parameters = {"source": clip, "fps": 10, "rate": 2, "loop": True, "bag_time": True}
    player = graph.start("player_node", parameters)
    graph.wait(lambda: len(images) > 30 and clocks, "three loops")
    assert time.monotonic() - began > 30 / 20
    stamps = [stamp_of(image.header) for image in images]
    assert set(stamps) == {index * 10**8 for index in range(10)}
    assert any(later < earlier for earlier, later in itertools.pairwise(stamps))
    assert clocks[-1].clock.nanosec % 10**8 == 0
    assert np.array_equal(to_array(images[stamps.index(0)]), picture(BOX, 0))
    assert player.stop() == 0


def run_demo(folder, *arguments):
    command = ["sparse-tracking", "demo", *arguments]
    demo = psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    done = demo.communicate(timeout=900)[0]
    running = psutil.process_iter(["cmdline"], ad_value=[])
    started = [process for process in running if str(demo.pid) in process.info["cmdline"]]
    assert demo.returncode == 0 and not started
    return done, cv2.VideoCapture(str(folder / "demo_output" / "demo.mp4"))


def test_the_demo_scores_itself_writes_a_video_and_leaves_no_process(tmp_path):
    summary, video = run_demo(tmp_path)
    assert "tracked 4 of 4 vehicles" in summary and "classified 4 correctly" in summary
    assert "recovered 0" not in summary
    assert float(summary.split("Position error: median ")[1].split()[0]) < 1.5
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == demo_scene().length


def test_the_demo_takes_a_users_footage(tmp_path, clip):
    summary, video = run_demo(tmp_path, "--source", clip, "--box", ",".join(map(str, BOX)))
    assert summary.splitlines()[1].split()[:3] == ["#1", "0-9", "10"]
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 10


def test_lossless_replay_with_tiles_gives_the_rows_of_track(graph, tmp_path):
    for index in range(30):
        frame = np.tile(picture(None, index), (2, 2))
        frame[:180, :240] = picture((20 + 2 * index, *BOX[1:]), index)
        cv2.imwrite(str(tmp_path / f"{index}.png"), frame)
    network = write_spotter(graph.folder / "spotter.onnx")
    passes = []
    graph.node.create_subscription(
        TileDetectionArray, "tile_detections", passes.append, Quality(True, True).profile(100)
    )
    shared = {"network": network, "net.tiles": 4, "detect_delay": 2}
    (track,) = assert_replay_gives_the_rows_of_track(graph, tmp_path, shared, SEPARATE)
    assert track.state == "tracking"
    assert [message.region.width for message in passes[:6]] == [0, 253, 253, 253, 253, 0]
