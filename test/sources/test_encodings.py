import array
import struct
import zlib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from footage import compressed, raw
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import InputError
from sparse_tracking.io.sources.encodings import decode_compressed, decode_image, encode_image

BGR = (40, 120, 200)
SAMPLES = {"mono8": "u1", "8UC1": "u1", "mono16": "u2", "16UC1": "u2", "16SC1": "i2", "32FC1": "f4"}
ORDERS = {"bgr": [0, 1, 2], "rgb": [2, 1, 0], "bgra": [0, 1, 2, 3], "rgba": [2, 1, 0, 3]}
COLOUR = [f"{order}{bits}" for order in ORDERS for bits in (8, 16)]


def decoded(fields):
    return (decode_compressed if "format" in fields else decode_image)(SimpleNamespace(**fields))


def padded(fields, extra):
    rows = fields["data"].reshape(-1, fields["step"])
    data = np.pad(rows, ((0, 0), (0, extra)), constant_values=255).ravel()
    return {**fields, "step": fields["step"] + extra, "data": data}


@pytest.mark.parametrize("encoding", [*SAMPLES, *COLOUR])
@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 7), st.sampled_from("<>"))
def test_padding_and_byte_order_change_no_pixel(encoding, height, width, extra, order):
    sample = np.dtype(SAMPLES.get(encoding) or ("u2" if encoding.endswith("16") else "u1"))
    rng = np.random.default_rng(height * width)
    pixels = rng.integers(-30000, 30000, (height, width, 4)).astype(sample)
    expected = stored = pixels[..., 0]
    if encoding in COLOUR:
        expected, stored = pixels[..., :3], pixels[..., ORDERS[encoding.rstrip("168")]]
    image = decoded(padded(raw(stored.astype(sample.newbyteorder(order)), encoding), extra))
    assert image.dtype == sample
    np.testing.assert_array_equal(image, expected)


def test_nans_are_kept():
    kelvin = np.array([[290.5, np.nan], [np.inf, 301.25]], np.float32)
    np.testing.assert_array_equal(decoded(raw(kelvin, "32FC1")), kelvin)


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
@pytest.mark.parametrize(("bits", "gain"), [(8, 1), (16, 200)])
def test_a_bayer_mosaic_gives_its_colour(pattern, bits, gain):
    cell = np.reshape([BGR["bgr".index(letter)] * gain for letter in pattern], (2, 2))
    mosaic, name = np.tile(cell, (4, 4)).astype(f"uint{bits}"), f"bayer_{pattern}{bits}"
    for fields in (raw(mosaic, name), compressed(mosaic, spelled=f"{name}; png compressed ")):
        assert tuple(decoded(fields)[4, 4]) == tuple(value * gain for value in BGR)


@pytest.mark.parametrize("extra", [0, 6])
@pytest.mark.parametrize(
    ("encoding", "order"),
    [
        *(("yuyv", "yuyv"), ("yuv422_yuy2", "yuyv"), ("uyvy", "uyvy"), ("yuv422", "uyvy")),
        *(("nv12", "uv"), ("nv21", "vu")),
    ],
)
def test_yuv_gives_its_colour(encoding, order, extra):
    # BT.601 of BGR.
    values = [{"y": 132, "u": 81, "v": 169}[letter] for letter in order]
    if len(order) == 4:
        rows = np.tile(values, (6, 4))
    else:
        rows = np.vstack([np.full((6, 8), 132), np.tile(values, (3, 4))])
    image = decoded(padded(raw(rows.astype(np.uint8), encoding, width=8, height=6), extra))
    assert image.shape == (6, 8, 3)
    assert np.abs(image - np.array(BGR)).max() <= 2


@pytest.mark.parametrize(("stride", "step"), [(7, 7), (7, 14), (7, 21), (8, 8)])
def test_nv24_has_a_colour_for_every_pixel(stride, step):
    luma, chroma = np.full((5, stride), 132), np.tile([81, 169], (5, stride))
    chroma[2, 6:8] = 128
    data = np.concatenate([luma, chroma], axis=None).astype(np.uint8)
    fields = raw(data[None], "nv24", width=7, height=5, step=step)
    expected = np.full((5, 7, 3), BGR)
    expected[2, 3] = 135
    np.testing.assert_allclose(decoded(fields), expected, atol=2)
    with pytest.raises(InputError, match=f"needs {data.size} bytes"):
        decoded({**fields, "data": data[:-1]})


def test_nv12_whose_step_counts_the_colour_plane():
    planes = np.random.default_rng(0).integers(0, 255, (9, 8), np.uint8)
    usual = raw(planes, "nv12", height=6)
    np.testing.assert_array_equal(decoded({**usual, "step": 12}), decoded(usual))


@pytest.mark.parametrize("container", [bytes, list, lambda data: array.array("B", data)])
def test_data_in_any_container(container):
    grey = np.arange(6, dtype=np.uint8).reshape(2, 3)
    np.testing.assert_array_equal(decoded(raw(grey, data=container(grey.tobytes()))), grey)


@pytest.mark.parametrize(
    "spelled", ["png", "PNG", "", "jpg", "image/png", "16UC1; png compressed "]
)
def test_png_keeps_its_depth_however_the_format_is_spelled(spelled):
    counts = np.arange(7000, 7400, dtype=np.uint16).reshape(20, 20)
    np.testing.assert_array_equal(decoded(compressed(counts, spelled=spelled)), counts)


@pytest.mark.parametrize(
    ("spelled", "stored"),
    [("jpeg", BGR), ("rgb8; jpeg compressed bgr8", BGR), ("rgb8; jpeg compressed rgb8", BGR[::-1])],
)
def test_jpeg_comes_out_as_bgr(spelled, stored):
    image = decoded(compressed(np.full((16, 16, 3), stored, np.uint8), ".jpg", spelled))
    assert np.abs(image - np.array(BGR)).max() <= 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 9000, "step": 9000}, "over the limit of 8192"),
        ({"height": 2**32 - 1}, "over the limit of 8192"),
        ({"height": 7}, "needs 56 bytes, but it has 48"),
        ({"height": 5}, "needs 40 bytes, but it has 48"),
        ({"encoding": "mono16"}, "needs 16 bytes a row, but its step is 8"),
        ({"encoding": "nv12"}, "needs 72 bytes"),
        ({"encoding": "yuyv", "width": 3}, "even size"),
        ({"width": 0}, "too small"),
        ({"encoding": "h264"}, "'h264' is not supported"),
    ],
)
def test_a_header_that_cannot_be_right_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        decoded({**raw(np.zeros((6, 8), np.uint8)), **changes})


@pytest.mark.parametrize("side", [8193, 12000, 30000])
def test_a_huge_png_is_refused_from_its_header(side):
    data = bytearray(cv2.imencode(".png", np.zeros((4, 4), np.uint8))[1])
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(InputError, match="over the limit of 8192"):
        decoded({"format": "png", "data": data})


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_a_picture_cut_short_is_refused(suffix):
    fields = compressed(np.random.default_rng(0).integers(0, 255, (64, 64), np.uint8), suffix)
    with pytest.raises(InputError, match="cut short"):
        decoded({**fields, "data": fields["data"][:1500]})


@given(
    st.sampled_from([*SAMPLES, *COLOUR, "nv12", "uyvy", "bayer_rggb16", "32SC1", "64FC4", ""]),
    *[st.integers(0, 6)] * 2,
    st.sampled_from([0, 1, 1.5, 2, 3, 4, 8]),
    st.sampled_from([0, 1, 1, 1, 1.5]),
)
def test_any_header_gives_its_size_or_a_refusal(encoding, height, width, pitch, fill):
    step = int(width * pitch)
    data = bytes(int(step * height * fill))
    fields = {"encoding": encoding, "is_bigendian": 0, "step": step, "data": data}
    try:
        image = decoded({**fields, "height": height, "width": width})
    except InputError:
        return
    assert image.shape[:2] == (height, width)
    assert image.size <= 3 * len(data)


@given(st.sampled_from([".png", ".jpg", ".tiff"]), st.integers(0, 10_000), st.binary(max_size=8))
def test_any_damage_gives_a_frame_or_a_refusal(suffix, place, junk):
    data = bytearray(compressed(np.eye(16, dtype=np.uint8), suffix)["data"])
    data[place % len(data) : place % len(data) + 4] = junk
    try:
        image = decoded({"format": "", "data": data})
    except InputError:
        return
    assert 2 <= min(image.shape[:2]) <= max(image.shape[:2]) <= 8192


@pytest.mark.parametrize("sample", ["uint8", "uint16", "int16", "float32", "float64"])
@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3)])
def test_encoding_then_decoding_changes_nothing(sample, shape):
    image = np.random.default_rng(0).uniform(0, 255, shape).astype(sample)
    encoding, step, data = encode_image(image)
    back = decoded(raw(image, encoding, step=step, data=data))
    assert back.dtype == image.dtype
    np.testing.assert_array_equal(back, image)


@pytest.mark.parametrize(
    ("encoding", "red"), [("rgb8", (9, 0, 0)), ("rgba8", (9, 0, 0, 255)), ("bgr8", (0, 0, 9))]
)
def test_a_tiff_is_in_the_order_of_the_cameras_encoding(encoding, red):
    data = cv2.imencode(".tiff", np.full((4, 4, len(red)), red, np.uint8))[1].tobytes()
    message = SimpleNamespace(format=f"{encoding}; tiff compressed ", data=data)
    assert decode_compressed(message)[0, 0].tolist() == [0, 0, 9]
