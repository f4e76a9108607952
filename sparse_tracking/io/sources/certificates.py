"""Making sure of a camera's identity before it is sent a password."""

import socket
import ssl
import urllib.parse
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError

_PORTS = {"https": 443, "rtsps": 322}


def tls_options(address: str, certificate: Path | None, timeout: float) -> dict[str, str]:
    """Return the options with which FFmpeg verifies a server's chain and name.

    They are given for any address, since a plain one may redirect to TLS.

    Args:
        address: The camera's.
        certificate: A PEM file to trust in place of the system's store. Where it is the server's
            very own, that proves who the server is, whatever name it is made out to.
        timeout: Seconds to wait for the server.

    Raises:
        InputError: The file is unusable, or the server's certificate is not to be trusted.
    """
    store = certificate or ssl.get_default_verify_paths().cafile
    options = {"tls_verify": "1", **({"ca_file": str(store)} if store else {})}
    try:
        context = ssl.create_default_context(cafile=certificate)
    except OSError as error:
        raise InputError(f"{certificate} is no readable certificate in PEM form") from error
    context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        parts = urllib.parse.urlsplit(address)
        if parts.scheme not in _PORTS:
            return options
        if parts.password and parts.path.endswith((".m3u8", ".mpd")):
            raise InputError("FFmpeg would send the password for a playlist's segments unverified")
        server = parts.hostname or "", parts.port or _PORTS[parts.scheme]
        if certificate and (name := _name_if_own(context, server, certificate, timeout)):
            return {**options, "verifyhost": name}
        # FFmpeg verifies each connection itself, but does not say why it refuses one.
        context.check_hostname = True
        _handshake(context, server, timeout)
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"its certificate is not trusted ({error.verify_message.rstrip('.')}), so nothing was "
            "sent. If the camera signs its own, save that from its web page and give it with "
            "--certificate camera.pem (certificate in Python and ROS)"
        ) from None
    except InputError:
        raise
    except (OSError, ValueError):
        pass  # FFmpeg meets the same fault, and it is reported from there.
    return options


def _name_if_own(
    context: ssl.SSLContext, server: tuple[str, int], certificate: Path, timeout: float
) -> str:
    """Return the name in the server's certificate, if the file holds that very certificate."""
    context.check_hostname = False
    fields, shown = _handshake(context, server, timeout)
    if b"".join(ssl.DER_cert_to_PEM_cert(shown).encode().split()) not in b"".join(
        certificate.read_bytes().split()
    ):
        return ""
    names = [
        name for kind, name in fields.get("subjectAltName", ()) if kind in ("DNS", "IP Address")
    ]
    names += [name for part in fields["subject"] for kind, name in part if kind == "commonName"]
    return str(names[0]) if names else ""


def _handshake(context: ssl.SSLContext, server: tuple[str, int], timeout: float) -> tuple[Any, Any]:
    """Return the server's certificate as fields and as bytes. Nothing is sent after that."""
    with (
        socket.create_connection(server, timeout) as plain,
        context.wrap_socket(plain, server_hostname=server[0]) as link,
    ):
        return link.getpeercert(), link.getpeercert(binary_form=True)
