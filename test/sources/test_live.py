import csv
import itertools
import signal
import threading
import time

import cv2
import numpy as np
import pytest
import videos
from cameras import FRAMES, PASSWORD, Camera
from videos import number_of

from sparse_tracking import InputError
from sparse_tracking.io.sources import opening
from sparse_tracking.io.sources.addresses import redacted
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tools.cli.main import main

both = pytest.mark.parametrize("scheme", ["http", "rtsp"])


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.delenv("http_proxy", raising=False)


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def reply(kind, body):
    head = f"HTTP/1.0 200 OK\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body


@both
def test_a_peek_costs_no_frame_and_end_lets_the_camera_go(scheme):
    with Camera(scheme) as camera:
        source = open_source(camera.address, end=0.5)
        assert source.live and source.length is None
        peeked, frames = next(iter(source)), list(source)
        assert (frames[0].index, frames[0].stamp) == (0, peeked.stamp)
        assert [frame.index for frame in frames] == [number_of(frame.image) for frame in frames]
        assert len(frames) > 2 and all(np.diff([frame.stamp for frame in frames]) > 0)
        assert abs(peeked.stamp / 1e9 - time.time()) < 60 and not source.warnings
        wait_until(lambda: camera.open == 0)


def test_the_cameras_own_clock_spaces_the_stamps():
    with Camera("rtsp") as camera:
        frames = [f for f in open_source(camera.address, end=0.5) if f.index > 1]
    assert len({frame.stamp - frame.index * 20_000_000 for frame in frames}) == 1


@both
def test_a_slow_reader_gets_the_newest_frame(scheme):
    with Camera(scheme, (range(40), "stall")) as camera:
        source = open_source(camera.address)
        next(iter(source))
        wait_until(lambda: camera.sent == 39)
        time.sleep(0.3)
        late = next(iter(source))
        assert late.index == 0 and number_of(late.image) >= 37
        source.close()


@both
@pytest.mark.parametrize("ending", ["close", "stall"])
def test_a_break_is_bridged_with_a_warning(scheme, ending, caplog):
    with Camera(scheme, (range(20), ending), (range(100, 200), "close")) as camera:
        source = open_source(camera.address, timeout=4)
        frames = list(itertools.takewhile(lambda f: number_of(f.image) < 120, source))
        source.close()
    assert number_of(frames[-1].image) >= 100
    assert all(np.diff([(frame.index, frame.stamp) for frame in frames], axis=0).ravel() > 0)
    assert "reconnecting" in source.warnings[0] and PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (b"HTTP/1.0 404 Not Found\r\n\r\n", "no such stream"),
        (reply("text/html", b"<html>Log in</html>"), "no video"),
        ((range(0), "stall"), "timed out|sends nothing|no video"),
    ],
    ids=["path", "page", "silence"],
)
def test_a_camera_that_gives_nothing_is_an_error_with_a_reason(script, cause):
    with Camera("http", script) as camera, pytest.raises(InputError, match=cause) as caught:
        list(open_source(camera.address, timeout=1))
    assert str(caught.value).startswith("http://127.0.0.1:")


@both
def test_a_wrong_password_is_named_but_not_shown(scheme):
    with Camera(scheme) as camera, pytest.raises(InputError, match="user or password") as caught:
        list(open_source(camera.address.replace(PASSWORD, "guess")))
    assert "guess" not in str(caught.value) and caught.value.__context__ is None


def test_close_ends_a_waiting_iteration():
    with Camera("http", (range(10), "stall")) as camera:
        source = open_source(camera.address, timeout=600)
        threading.Timer(0.6, source.close).start()
        assert len(list(source)) <= 10 and not source.warnings


def test_a_source_that_is_dropped_lets_the_camera_go():
    with Camera("http") as camera:
        next(iter(open_source(camera.address)))
        wait_until(lambda: camera.open == 0)
        assert camera.sent < 399


def test_a_snapshot_address_is_asked_again_and_again():
    picture = reply("image/jpeg", cv2.imencode(".jpg", FRAMES[5])[1].tobytes())
    with Camera("http", picture) as camera:
        source = open_source(camera.address)
        assert [number_of(frame.image) for frame in itertools.islice(source, 3)] == [5] * 3
        source.close()
    assert not source.warnings


def test_a_file_behind_an_address_is_read_whole(tmp_path):
    path = videos.write(tmp_path / "a.mp4", FRAMES[:30], container={"movflags": "faststart"})
    with Camera("http", reply("video/mp4", path.read_bytes())) as camera:
        source = open_source(camera.address)
        assert [number_of(frame.image) for frame in source] == list(range(30))
    assert not source.live and not source.warnings


FRAGMENTED = {"movflags": "empty_moov+default_base_moof+frag_keyframe"}


@pytest.mark.parametrize("name", ["a.ts", "a.h264", "fragmented.mp4"])
def test_a_reply_of_a_stated_length_is_a_file(tmp_path, name):
    path = videos.write(tmp_path / name, FRAMES[:30], container=FRAGMENTED if "mp4" in name else {})
    with Camera("http", reply("video/any", path.read_bytes())) as camera:
        source = open_source(camera.address)
        numbers = [number_of(frame.image) for frame in itertools.islice(source, 40)]
    assert numbers == list(range(30)) and not source.live


@pytest.mark.parametrize("length", [b"", b"Content-Length: 2147483647\r\n"])
def test_fragmented_mp4_with_no_end_is_a_camera(tmp_path, length):
    body = videos.write(tmp_path / "a.mp4", FRAMES[:30], container=FRAGMENTED).read_bytes()
    with Camera("http", b"HTTP/1.0 200 OK\r\n" + length + b"\r\n" + body) as camera:
        source = open_source(camera.address)
        later = next(frame for frame in source if frame.index >= 30)
        source.close()
    assert source.live and abs(later.stamp / 1e9 - time.time()) < 60
    assert "reconnecting" in source.warnings[0]


def test_a_camera_has_no_whole_to_score():
    with Camera("http") as camera, pytest.raises(InputError, match="needs a recording"):
        open_source(camera.address).stamps()


def test_a_device_that_is_no_camera_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "video0").write_bytes(b"no device")
    monkeypatch.setattr(opening, "_is_camera", lambda _: True)
    with pytest.raises(InputError, match="video0: Inappropriate ioctl"):
        list(open_source(tmp_path / "video0"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_outputs(tmp_path, capfd, monkeypatch, number):
    def interrupting(source):
        for count, frame in enumerate(iterate(source)):
            if count == 5:
                signal.raise_signal(number)
            yield frame

    iterate, before = opening.LiveSource.__iter__, signal.getsignal(number)
    monkeypatch.setattr(opening.LiveSource, "__iter__", interrupting)
    table, video, bag = (tmp_path / name for name in ("t.csv", "v.mp4", "b.mcap"))
    with Camera("http") as camera:
        outputs = ["--out", str(table), "--video", str(video), "--out-bag", str(bag)]
        assert main(["track", camera.address, "--box", "30,36,30,20", *outputs]) == 0
    assert len(list(csv.DictReader(table.open()))) == 6
    assert len(list(open_source(video))) == len(list(open_source(bag, "/image"))) == 6
    assert PASSWORD not in "".join(capfd.readouterr())
    assert signal.getsignal(number) == before


def test_a_camera_that_is_lost_for_good_fails_but_keeps_the_outputs(tmp_path, capfd):
    with Camera("http", (range(20), "close"), b"HTTP/1.0 404 Not Found\r\n\r\n") as camera:
        assert main(["detect", camera.address, "--timeout", "1", "--out", f"{tmp_path}/d.csv"]) == 1
    said = capfd.readouterr().err
    assert "timed out after 1 s without a frame: it has no such stream" in said
    assert (tmp_path / "d.csv").is_file() and PASSWORD not in said


@pytest.mark.parametrize(
    "words",
    [
        ["{}"],
        ["detect", "clip", "{}"],
        ["detect", "{}", "--topic", "/camera"],
        ["detect", "{}", "--start", "-1"],
        ["detect", "x{}"],
        ["detect", f"admin:{PASSWORD}@camera/live"],
    ],
)
def test_no_slip_prints_the_password(capfd, words):
    with Camera("http") as camera:
        assert main([word.format(camera.address) for word in words]) in (1, 2)
    said = capfd.readouterr().err
    assert ("127.0.0.1" in said or "camera" in said) and PASSWORD not in said


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://me:p@s/s #?@cam:554/a", "rtsp://***"),
        ("rtsp://me:p@ss@cam:554/a", "rtsp://cam:554"),
        ("rtsp://me:1234/5@cam/a", "rtsp://***"),
        ("rtsp://me:password", "rtsp://***"),
        ("RTSP:/me:pw@cam/a", "rtsp://cam"),
        ("rtsps://[::1]:7441/5nPr7RCm?enableSrtp", "rtsps://[::1]:7441"),
        ("http://cam?jwt=x", "http://cam"),
        ("cam:7447/5nPr7RCm", "cam:7447"),
        ("clips/me@home.mp4", "clips/me@home.mp4"),
    ],
)
def test_redaction(address, shown):
    assert redacted(address) == shown
