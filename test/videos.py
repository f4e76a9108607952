"""Videos as cameras write them, of frames that show their own number."""

from fractions import Fraction

import av
import numpy as np

_QUICK = {
    "libx264": {"preset": "veryfast", "x264-params": "b-adapt=0:scenecut=0"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:pools=none:scenecut=0"},
}


def numbered(length=30, shape=(64, 96)):
    """Return grey frames whose top half counts in binary, over a texture that drifts."""
    texture = np.random.default_rng(0).integers(60, 200, (shape[0], shape[1] + length), np.uint8)
    frames = [texture[:, n : n + shape[1]].copy() for n in range(length)]
    for number, frame in enumerate(frames):
        frame[: shape[0] // 2] = 30 + 190 * (number >> np.arange(shape[1]) * 12 // shape[1] & 1)
    return frames


def number_of(image):
    row = image[len(image) // 4].reshape(image.shape[1], -1)[:, 0]
    bits = row[(2 * np.arange(12) + 1) * len(row) // 24] > np.iinfo(image.dtype).max / 2
    return int(bits @ 2 ** np.arange(12))


def _set_up(context, shape, layout, b_frames, gop):
    context.height, context.width = shape[:2]
    context.pix_fmt, context.max_b_frames, context.gop_size = layout, b_frames, gop
    context.thread_count = 1


def _encoded(encoder, frames, times, unit):
    for image, time in zip(frames, times or range(len(frames)), strict=True):
        frame = av.VideoFrame.from_ndarray(image, "gray" if image.ndim == 2 else "bgr24")
        frame.pts, frame.time_base = time, unit
        yield from encoder.encode(frame)
    yield from encoder.encode(None)


def packets(frames, codec="libx264", b_frames=0, gop=10):
    """Return each packet's frame number and bytes, in the order sent."""
    context = av.CodecContext.create(codec, "w")
    _set_up(context, frames[0].shape, "yuv420p", b_frames, gop)
    context.time_base, context.options = Fraction(1, 25), dict(_QUICK.get(codec, {}))
    return [(p.pts, bytes(p)) for p in _encoded(context, frames, None, context.time_base)]


def write(path, frames, codec="libx264", layout="yuv420p", b_frames=0, **more):
    """Write at 25 Hz.

    `times` are in 25ths of a second; `options` are the encoder's; `before` and `after` may add
    streams to the container; the first `skipped` packets are left out.
    """
    with av.open(str(path), "w", container_options=more.get("container", {})) as container:
        first = more.get("before", lambda _: list)(container)
        options = {**_QUICK.get(codec, {}), **more.get("options", {})}
        stream = container.add_stream(codec, 25, options)
        _set_up(stream.codec_context, frames[0].shape, layout, b_frames, 10)
        second = more.get("after", lambda _: list)(container)
        sent = list(_encoded(stream, frames, more.get("times"), Fraction(1, 25)))
        container.mux(sent[more.get("skipped", 0) :])
        container.mux([*first(), *second()])
    return path


def spoil(path, number):
    """Wipe that frame's packet in a file."""
    with av.open(str(path)) as container:
        sent = sorted((p.pts, p.pos, bytes(p)) for p in container.demux() if p.size)
    data, (_, place, packet) = path.read_bytes(), sent[number]
    path.write_bytes(data[:place] + data[place:].replace(packet, b"\x7f" * len(packet), 1))
    return path
