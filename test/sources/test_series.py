import datetime

import av
import numpy as np
import pytest

from sparse_tracking import InputError, open_source

SEVEN = datetime.datetime(2026, 5, 4, 7).timestamp()


def write(path, level=0, seconds=2, made=None):
    with av.open(str(path), "w") as container:
        container.metadata.update({"creation_time": made} if made else {})
        stream = container.add_stream("mjpeg", rate=5)
        stream.width, stream.height, stream.pix_fmt = 32, 32, "yuvj420p"
        for _ in range(5 * seconds):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32, 3), 50 * level, np.uint8), "bgr24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def read(source, origin=SEVEN):
    frames = list(source)
    assert [frame.index for frame in frames] == list(range(len(frames)))
    return [(round(f.stamp / 1e9 - origin, 3), round(f.image.mean() / 50)) for f in frames[::10]]


@pytest.mark.parametrize(
    "form", ["north_%Y-%m-%d_%H-%M-%S", "ch01_%Y%m%d%H%M%S", "%Y_%m%d_%H%M%S_001", "cam-%s"]
)
def test_files_follow_their_times_and_a_gap_stays(tmp_path, form):
    times = [datetime.datetime.fromtimestamp(SEVEN + second) for second in (0, 2, 7200)]
    files = [write(tmp_path / f"{time.strftime(form)}.avi", n) for n, time in enumerate(times)]
    for source in (open_source(tmp_path), open_source(files[::-1])):
        assert read(source) == [(0, 0), (2, 1), (7200, 2)]
        assert len(source.warnings) == 1 and "no footage for 7196 s" in source.warnings[0]


def test_headers_give_the_times_where_names_do_not(tmp_path):
    write(tmp_path / "1.mov", 1, made="2026-05-04T07:01:00Z")
    write(tmp_path / "2.mov", 2, made="2026-05-04T07:00:00Z")
    origin = datetime.datetime(2026, 5, 4, 7, tzinfo=datetime.timezone.utc).timestamp()
    assert read(open_source(tmp_path), origin) == [(0, 2), (60, 1)]


def test_files_without_times_are_joined_as_listed_from_the_clock_time(tmp_path):
    files = [write(tmp_path / name, n) for n, name in enumerate(("b.avi", "a.avi"))]
    source = open_source(files, clock_time="2026-05-04 07:00")
    assert read(source) == [(0, 0), (2, 1)] and "state no times" in source.warnings[0]
    with pytest.raises(InputError, match="--clock-time is a date"):
        open_source(files, clock_time="07:00")


def test_repeated_seconds_and_a_damaged_file_are_left_out(tmp_path):
    write(tmp_path / "20260504_070000.avi", seconds=6)
    write(tmp_path / "20260504_070004.avi", 1, seconds=4)
    (tmp_path / "20260504_070008.avi").touch()
    source = open_source(tmp_path)
    assert read(source) == [(0, 0), (2, 0), (4, 0), (6, 1)]
    assert "is empty" in source.warnings[0] and "left out 2.0 s" in source.warnings[1]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["cam1_20260504_070000", "cam2_20260504_070000"], "begins before"),
        (["20260504_070000", "copy"], "no time in its name"),
        (["a", "a"], "listed twice"),
    ],
)
def test_files_that_are_not_one_recording_are_refused(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        open_source([write(tmp_path / f"{name}.avi") for name in names])
