import http.server
import json
import os
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
import safetensors.numpy

from sparse_tracking.detection.network import detr, open_network
from sparse_tracking.errors import InputError

# Of the published model in transformers 4.57.6 on PyTorch 2.13, for `pattern()`: queries 0, 33, 66
# and 99, and the logits of person, car, truck and no object.
LOGITS = [
    [-1.1864, -1.5134, -2.1837, 6.2422],
    [-2.2433, -1.7024, -2.8493, 5.9872],
    [-2.2669, -1.3617, -2.0967, 5.7807],
    [-2.6055, -1.5448, -0.3091, 6.5522],
]
BOXES = [
    [0.0353, 0.2779, 0.0711, 0.4967],
    [0.9448, 0.0774, 0.1103, 0.1109],
    [0.0182, 0.0678, 0.0366, 0.1235],
    [0.7007, 0.0548, 0.5937, 0.1124],
]


def pattern():
    y, x = np.indices((192, 288))
    waves, squares = np.sin(x / 17) * np.cos(y / 11), (x // 40 + y // 30) % 2 - 0.5
    return np.stack([waves, squares, np.hypot(x - 100, y - 80) < 50]).astype(np.float32)


@pytest.fixture(scope="module")
def weights():
    try:
        return detr.fetch()
    except InputError as error:
        pytest.skip(f"DETR cannot be downloaded: {error}")


def fetch_from(port, cache):
    """Return what a new process prints when it fetches DETR from a port of this machine."""
    program = (
        "from sparse_tracking.detection.network import detr\n"
        "try: print(detr.fetch())\n"
        "except detr.InputError as error: print(error)"
    )
    kept = {k: v for k, v in os.environ.items() if "HF_" not in k and "PROXY" not in k.upper()}
    own = {"HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HUB_CACHE": str(cache)}
    own["HF_HUB_DISABLE_IMPLICIT_TOKEN"] = "1"
    return subprocess.run(
        [sys.executable, "-c", program], env=kept | own, capture_output=True, text=True, timeout=200
    )


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def test_a_folder_of_its_weights_agrees_with_the_published_model(weights, tmp_path):
    (tmp_path / detr.WEIGHTS).symlink_to(weights)
    model = open_network(str(tmp_path))._model
    outputs = model.session.run(pattern())
    assert outputs["logits"][0, ::33][:, [1, 3, 8, 91]] == pytest.approx(np.array(LOGITS), abs=2e-3)
    assert outputs["pred_boxes"][0, ::33] == pytest.approx(np.array(BOXES), abs=2e-4)
    assert (model.names[3], model.layout.threshold, model.sides) == ("car", 0.9, (None, None))


def test_once_downloaded_it_needs_no_connection(weights, closed_port):
    done = fetch_from(closed_port, weights.parents[3])
    assert (done.stdout.strip(), done.stderr) == (str(weights), "")


def test_no_connection_is_told_in_one_line(tmp_path, closed_port):
    done = fetch_from(closed_port, tmp_path / "cache")
    assert done.stdout.startswith("it could not be downloaded") and "refused" in done.stdout
    assert done.stdout.count("\n") == 1


class HalfAFile(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.answer(2000)

    def do_GET(self):
        self.answer(1000)
        self.wfile.write(bytes(1000))

    def answer(self, length):
        self.send_response(200)
        self.send_header("Content-Length", str(length))
        self.send_header("ETag", '"abc"')
        self.send_header("X-Repo-Commit", detr.REVISION)
        self.end_headers()

    def log_message(self, *_):
        pass


def test_a_download_that_breaks_off_is_told_and_not_kept(tmp_path):
    with http.server.HTTPServer(("127.0.0.1", 0), HalfAFile) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        done = fetch_from(server.server_port, tmp_path / "cache")
        server.shutdown()
    assert "could not be downloaded" in done.stdout
    assert done.stdout.count("\n") == 1
    assert not list(tmp_path.rglob(detr.WEIGHTS))


def test_a_folder_with_half_a_file_or_another_model_is_refused(tmp_path):
    def refused(words):
        with pytest.raises(InputError, match=f"^.*{words}.*$"):
            open_network(str(tmp_path))

    refused("no ONNX file and no model.safetensors")
    (tmp_path / "abc.incomplete").touch()
    refused("did not finish")
    path = tmp_path / detr.WEIGHTS
    safetensors.numpy.save_file({"weight": np.zeros(1000, "f")}, path)
    refused("no DETR on a ResNet, as it has no model.query")
    path.write_bytes(path.read_bytes()[:2000])
    refused("cut short.*delete it")
    (tmp_path / "config.json").write_text(json.dumps({"model_type": "yolos"}))
    refused("its model_type is yolos")
    (tmp_path / "config.json").write_text('{"model_ty')
    refused("config.json is damaged")
