"""Cameras behind TLS, on loopback, with certificates that the tests make."""

import shutil
import ssl
import subprocess

import pytest
from cameras import PASSWORD, Camera

from sparse_tracking import InputError, open_source
from sparse_tracking.io.sources import certificates

both = pytest.mark.parametrize("scheme", ["http", "rtsp"])


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl, which makes the certificates, is not installed")
    folder = tmp_path_factory.mktemp("keys")
    signed = "-CA signer.pem -CAkey signer.key -addext basicConstraints=CA:FALSE -addext"
    for name, more in (
        ("signer", ""),
        ("own", ""),
        ("right", f"{signed} subjectAltName=IP:127.0.0.1"),
        ("misnamed", f"{signed} subjectAltName=DNS:other.invalid"),
    ):
        words = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
        words += f" -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(words.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def camera(keys, monkeypatch):
    def serve(scheme, name, *scripts):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(keys / f"{name}.pem", keys / f"{name}.key")
        return Camera(scheme, *scripts, tls=context)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SSL_CERT_FILE", str(keys / "signer.pem"))
    return serve


def first_frame(address, **options):
    source = open_source(address, **options)
    try:
        return next(iter(source))
    finally:
        source.close()


@both
@pytest.mark.parametrize(
    ("name", "trusted"), [("right", ""), ("right", "signer"), ("own", "own"), ("misnamed",) * 2]
)
def test_a_trusted_camera_is_read(camera, keys, scheme, name, trusted):
    with camera(scheme, name) as served:
        assert (
            first_frame(served.address, certificate=trusted and keys / f"{trusted}.pem").index == 0
        )


@both
@pytest.mark.parametrize(
    ("name", "trusted"), [("own", ""), ("misnamed", ""), ("misnamed", "signer"), ("right", "own")]
)
def test_any_other_is_sent_nothing(camera, keys, scheme, name, trusted):
    with camera(scheme, name) as served, pytest.raises(InputError, match="--certificate") as said:
        first_frame(served.address, certificate=trusted and keys / f"{trusted}.pem")
    assert not served.requests and PASSWORD not in str(said.value)


@both
@pytest.mark.parametrize("name", ["own", "misnamed"])
def test_ffmpegs_own_connection_is_verified_too(camera, monkeypatch, scheme, name):
    monkeypatch.setattr(certificates, "_handshake", lambda *_: None)
    with camera(scheme, name) as served, pytest.raises(InputError):
        first_frame(served.address)
    assert not served.requests


def test_a_redirection_does_not_get_round_the_check(camera):
    with camera("http", "own") as secure:
        moved = f"HTTP/1.0 302 Found\r\nLocation: {secure.address}\r\n\r\n".encode()
        with Camera("http", moved) as plain, pytest.raises(InputError, match="certificate"):
            first_frame(plain.address)
    assert plain.requests and not secure.requests


def test_a_file_that_is_no_certificate_is_named(camera, keys):
    with camera("http", "own") as served, pytest.raises(InputError, match=r"own\.key is no"):
        first_frame(served.address, certificate=keys / "own.key")
