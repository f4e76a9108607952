"""Network cameras on loopback, which send `videos.numbered` frames at 50 Hz."""

import base64
import contextlib
import re
import socketserver
import struct
import threading

import cv2
import videos

FRAMES = videos.numbered(400)
STEP = 0.02
PASSWORD = "s3cr3t"


class Camera(socketserver.ThreadingTCPServer):
    """Serves each connection as the next of `scripts` says; the last is repeated.

    A script is the frames to send and then "close" or "stall"; or the bytes of a whole reply.

    Attributes:
        requests: The texts of all that came.
        sent: The number of the frame that was sent last.
        open: How many connections are being served.
    """

    daemon_threads = True

    def __init__(self, scheme, *scripts, tls=None):
        super().__init__(("127.0.0.1", 0), {"http": _Http, "rtsp": _Rtsp}[scheme])
        if tls:
            self.socket, scheme = tls.wrap_socket(self.socket, server_side=True), f"{scheme}s"
        self.requests = []
        self.address = f"{scheme}://admin:{PASSWORD}@127.0.0.1:{self.server_address[1]}/live"
        self.scripts = list(scripts) or [(range(400), "close")]
        self.sent, self.open, self.done = -1, 0, threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.done.set()
        self.shutdown()
        self.server_close()


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.open += 1
        with contextlib.suppress(OSError):
            self.converse()
        self.server.open -= 1

    def request_text(self):
        text = b"".join(iter(lambda: self.rfile.readline().strip(b"\r\n") + b"\n", b"\n")).decode()
        self.server.requests += [text] * bool(text)
        return text

    def authorised(self, request):
        return base64.b64encode(f"admin:{PASSWORD}".encode()).decode() in request

    def next_script(self):
        scripts = self.server.scripts
        return scripts.pop(0) if len(scripts) > 1 else scripts[0]

    def play(self, numbers, ending, chunks):
        for number, chunk in zip(numbers, chunks, strict=True):
            self.wfile.write(chunk)
            self.server.sent = number
            if self.server.done.wait(STEP):
                return
        if ending == "stall":
            self.server.done.wait()


class _Http(_Handler):
    def converse(self):
        if not self.authorised(self.request_text()):
            self.wfile.write(b'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic realm="a"\r\n\r\n')
        elif isinstance(script := self.next_script(), bytes):
            self.wfile.write(script)
        else:
            kind = b"multipart/x-mixed-replace;boundary=cut"
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: %b\r\n\r\n" % kind)
            part = b"--cut\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n"
            pictures = (cv2.imencode(".jpg", FRAMES[n])[1].tobytes() for n in script[0])
            self.play(*script, (part % (len(data), data) for data in pictures))


class _Rtsp(_Handler):
    """H.264 over the control connection, one unit a packet: RFC 2326 and RFC 6184."""

    def converse(self):
        while request := self.request_text():
            status, head, body = "200 OK", "Session: 1\r\n", ""
            if not self.authorised(request):
                status, head = "401 Unauthorized", 'WWW-Authenticate: Basic realm="a"\r\n'
            elif request.startswith("DESCRIBE"):
                body = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
            elif request.startswith("SETUP"):
                head += "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
            head += re.search(r"CSeq: \d+", request)[0] + f"\r\nContent-Length: {len(body)}"
            self.wfile.write(f"RTSP/1.0 {status}\r\n{head}\r\n\r\n{body}".encode())
            if request.startswith("PLAY"):
                numbers, ending = self.next_script()
                return self.play(numbers, ending, self.chunks(numbers))
        return None

    def chunks(self, numbers):
        count = 0
        for number, data in videos.packets([FRAMES[n] for n in numbers]):
            units, chunk = re.split(b"\0?\0\0\1", data)[1:], b""
            for place, unit in enumerate(units, 1):
                count, kind = count + 1, 96 | (place == len(units)) << 7
                head = struct.pack(">BBHII", 128, kind, count, round(90000 * STEP * number), 1)
                chunk += struct.pack(">cBH", b"$", 0, 12 + len(unit)) + head + unit
            yield chunk
