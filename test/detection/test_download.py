"""`yolox-nano` by name, from a server on loopback."""

import hashlib
import http.server
import threading

import pytest

from sparse_tracking import InputError
from sparse_tracking.detection.network import NetworkSettings, download, open_network

pytest.importorskip("onnxruntime")
onnx_graphs = pytest.importorskip("onnx_graphs")


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            moved = self.path.startswith("/release/")  # As its makers' host does.
            served.requests += not moved
            self.send_response(302 if moved else served.status)
            self.send_header("Location", "/file")
            self.send_header("Content-Length", 0 if moved else len(served.body) + served.missing)
            self.end_headers()
            self.wfile.write(b"" if moved else served.body)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.status, served.missing, served.body = 0, 200, 0, b""
        served.url = f"http://127.0.0.1:{served.server_port}/release/yolox_nano.onnx"

        def publish(body):
            served.body = body
            release = download.Release(served.url, hashlib.sha256(body).hexdigest())
            monkeypatch.setitem(download.RELEASES, "yolox-nano", release)

        served.publish = publish
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        served.file = tmp_path / "cache" / "sparse_tracking" / "networks" / "yolox_nano.onnx"
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        yield served
        served.shutdown()


def test_it_is_fetched_once_with_progress(server, tmp_path, capsys):
    onnx_graphs.spotter(tmp_path / "net.onnx")
    server.publish((tmp_path / "net.onnx").read_bytes())
    for name in ("yolox-nano", "YOLOX-nano"):
        open_network(name)
    assert server.requests == 1 and list(server.file.parent.iterdir()) == [server.file]
    assert "100%" in capsys.readouterr().err


def test_a_damaged_file_in_the_cache_is_fetched_again_or_refused(server, tmp_path):
    onnx_graphs.spotter(tmp_path / "net.onnx")
    server.publish(sound := (tmp_path / "net.onnx").read_bytes())
    server.file.parent.mkdir(parents=True)
    server.file.write_bytes(sound + b"\0")
    server.status = 404
    with pytest.raises(InputError, match="cached file is damaged"):
        open_network("yolox-nano")
    server.status = 200
    open_network("yolox-nano")
    assert server.file.read_bytes() == sound


def test_the_published_file_runs_at_the_size_that_we_measure_with(server, data):
    from sparse_tracking.io.sources.opening import open_source

    published = data / "peers" / "yolox_nano_416.onnx"
    server.publish(published.read_bytes())
    image = next(iter(open_source(data / "traffic" / "detrac_40852"))).image

    def found(name, size=0):
        return [one.box for one in open_network(name, NetworkSettings(size=size)).find(image, 0)]

    assert found("yolox-nano") == found(published, 576) != found(published)
    assert found("yolox-nano", 416) == found(published)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"body": b"half", "missing": 4}, "Incomplete"),
        ({"body": b"<html>Log in to this network"}, "SHA256"),
        ({"status": 404}, "Not Found"),
        (None, "refused"),
    ],
)
def test_a_broken_download_leaves_nothing_and_says_what_to_do(server, fault, cause):
    server.publish(b"a network")
    if fault is None:
        server.shutdown()
        server.server_close()
    vars(server).update(fault or {})
    with pytest.raises(InputError, match=cause) as refusal:
        open_network("yolox-nano")
    assert f"get {server.url[7:]} and save it as {server.file}" in str(refusal.value)
    assert not list(server.file.parent.iterdir())
