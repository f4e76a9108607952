import subprocess
import sys

import cv2
import numpy as np
import pytest
from onnx import TensorProto
from onnx_graphs import constant, spotter

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network import NetworkSettings, open_network
from sparse_tracking.detection.network.polarity import Polarity
from sparse_tracking.detection.recorded import read_detections
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.io.sources.opening import open_source

BOX = (120, 40, 60, 30)


def frame(target=255, ground=120, shape=(150, 400)):
    image = np.full(shape, ground, np.uint8)
    image[40:70, 120:180] = target
    return image


def boxes(path, image, **settings):
    return [one.box for one in open_network(path, NetworkSettings(**settings)).find(image, 0)]


@pytest.mark.parametrize(
    "graph",
    [
        {},
        {"shape": (1, 3, 320, 320)},
        {"shape": (1, 3, 192, "width")},
        {"shape": (4, 3, 224, 416)},
        {"shape": (1, 1, 320, 320)},
        {"kind": TensorProto.FLOAT16},
        {"shape": (1, 320, 320, 3), "planar": False, "kind": TensorProto.UINT8, "above": 200},
        {"only": 640},
    ],
)
def test_boxes_are_in_the_frames_pixels_whatever_the_input(tmp_path, graph):
    path = spotter(tmp_path / "net.onnx", **graph)
    assert boxes(path, frame(shape=(150, 400, 3))) == [pytest.approx(BOX, abs=2)]


def test_a_graph_that_is_not_as_free_as_it_says_takes_its_size_from_the_setting(tmp_path):
    path = spotter(tmp_path / "net.onnx", only=416)
    with pytest.raises(InputError, match=r"^.*set net\.size.*$"):
        open_network(path)
    assert boxes(path, frame(), size=416) == [pytest.approx(BOX, abs=2)]


def test_the_size_setting_frees_a_fixed_graph_that_allows_it(tmp_path):
    path = spotter(tmp_path / "net.onnx", shape=(1, 3, 64, 64))
    assert boxes(path, frame()) != [pytest.approx(BOX, abs=1)]
    assert boxes(path, frame(), size=512) == [pytest.approx(BOX, abs=1)]
    path = spotter(tmp_path / "stiff.onnx", shape=(1, 3, 64, 64), only=64)
    with pytest.raises(InputError, match="works only at 64x64"):
        boxes(path, frame(), size=512)


def test_channels_and_levels_follow_the_layout_or_the_settings(tmp_path):
    path = spotter(tmp_path / "net.onnx")
    red, blue = (frame(colour, (0, 90, 0), (150, 400, 3)) for colour in ((0, 0, 255), (255, 0, 0)))
    assert boxes(path, red) == boxes(path, blue, channels="bgr") == [pytest.approx(BOX, abs=2)]
    assert boxes(path, blue) == []
    path = spotter(tmp_path / "bytes.onnx", above=200)
    assert boxes(path, red) == []
    assert boxes(path, red, levels="byte") == [pytest.approx(BOX, abs=2)]


@pytest.mark.parametrize("kind", ["u2", "i2", "f4", "f8", "i4"])
def test_deep_frames_are_stretched_despite_wild_pixels(tmp_path, kind):
    image = (frame() + np.random.default_rng(0).integers(7000, 7030, (150, 400))).astype(kind)
    image[-2:] = 0
    image[100, ::50] = np.nan if kind[0] == "f" else 0
    path = spotter(tmp_path / "net.onnx")
    assert boxes(path, image, polarity="normal") == [pytest.approx(BOX, abs=2)]


def test_blank_and_tiny_frames_give_nothing(tmp_path):
    network = open_network(spotter(tmp_path / "net.onnx"), NetworkSettings(polarity="normal"))
    for image in (np.full((40, 50), np.nan), np.zeros((2, 2), "u2"), np.zeros((2, 3000, 4), "u1")):
        assert network.find(image, 0) == []


def test_only_grey_footage_is_inverted_unless_told(tmp_path):
    path, dark = spotter(tmp_path / "net.onnx"), frame(target=0)
    coloured = frame((0, 0, 0), (60, 120, 150), (150, 400, 3))
    assert boxes(path, dark) == boxes(path, np.dstack([dark] * 3)) == boxes(path, frame()) != []
    assert boxes(path, dark, polarity="normal") == boxes(path, coloured) == []
    assert boxes(path, coloured, polarity="inverted") == boxes(path, dark)


def test_polarity_costs_little_and_follows_a_change():
    polarity, runs, car = Polarity(), [], Detection(Box(*BOX), 0.9)

    def look(better):
        def find(inverted):
            runs.append(inverted)
            return [car] * 3 * (inverted is better)

        return bool(polarity.look(frame(), find))

    assert all(look(True) for _ in range(200))
    assert len(runs) < 210
    assert all([look(False) for _ in range(200)][100:])
    assert not any(look(None) for _ in range(200))
    assert len(runs) < 650


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("net.onnx", b"", "not an ONNX file"),
        ("net.onnx", b"frame,x,y\n" * 9, "not an ONNX file"),
        ("net.onnx", b"\n<!DOCTYPE html><html>", "web page"),
        ("net.onnx", b"version https://git-lfs", "Git LFS"),
        ("net.pt", b"PK\x03\x04", "export it to ONNX"),
        ("net.onnx", None, "No such file"),
    ],
)
def test_a_file_that_is_no_network_is_refused(tmp_path, capfd, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"^.*{words}.*$"):
        open_network(str(tmp_path / name))
    assert capfd.readouterr() == ("", "")


def test_half_a_file_and_a_network_for_text_are_refused(tmp_path):
    path = tmp_path / "net.onnx"
    constant(path, {"out": np.zeros((1, 300, 6))}, shape=(1, 128))
    with pytest.raises(InputError, match="not one grey or colour picture"):
        open_network(str(path))
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(InputError, match="cut short"):
        open_network(str(path))


def test_the_extra_is_imported_only_when_needed_and_asked_for_by_name():
    program = (
        "import sys; sys.modules['onnxruntime'] = None\n"
        "from sparse_tracking.detection.network import open_network\n"
        "open_network('detr')"
    )
    last = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "InputError" in last.splitlines()[-1]
    assert 'pip install ".[network]"' in last.splitlines()[-1]


@pytest.mark.parametrize("name", ["yolox_nano", "yolox_nano_416"])
def test_yolox_finds_thermal_vehicles_in_sixteen_bits(data, name):
    source = open_source(data / "traffic" / "flir_t3f7")
    image = cv2.cvtColor(next(iter(source)).image, cv2.COLOR_BGR2GRAY).astype("u2") * 4 + 7000
    recorded = read_detections(data / "traffic/flir_t3f7/det/det.txt", source)
    found = open_network(str(data / "peers" / f"{name}.onnx")).find(image, 0)
    surest = [one.box for one in recorded.find(image, 0) if one.score > 0.7]
    assert len(surest) == 2
    assert all(max(overlap(box, one.box) for one in found) > 0.6 for box in surest)
