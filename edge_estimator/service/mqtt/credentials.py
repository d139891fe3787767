"""Reading the broker's password and certificates, and making a paho client that uses them."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from edge_estimator.settings.daemon import MqttSettings, TlsSettings
from edge_estimator.settings.errors import InputError


@dataclass(frozen=True)
class Credentials:
    """What a connection needs beyond an address."""

    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None


def load_credentials(settings: MqttSettings) -> Credentials:
    """Read the files that the settings name, or raise InputError."""
    password = None
    if settings.password:
        password = settings.password.get_secret_value().encode(errors="surrogateescape")
    elif settings.password_file:
        password = _read("password_file", settings.password_file).rstrip(b"\r\n")
    return Credentials(password, _context(settings.tls) if settings.tls else None)


def paho_client(
    settings: MqttSettings, credentials: Credentials, client_id: str, **options: Any
) -> paho.Client:
    """Return a client that is ready to connect, and never reconnects by itself."""
    protocol = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        protocol=protocol,
        reconnect_on_failure=False,
        transport="websockets" if settings.websocket else "tcp",
        **options,
    )
    client.username_pw_set(settings.username, credentials.password)  # type: ignore[arg-type]
    if settings.websocket:
        client.ws_set_options(settings.websocket)
    if credentials.tls:
        client.tls_set_context(credentials.tls)
    return client


def _read(key: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"mqtt.{key}: {path}: {error.strerror}; give a readable file") from None


def _context(tls: TlsSettings) -> ssl.SSLContext:
    for key, path in tls:
        if isinstance(path, Path):
            _read(f"tls.{key}", path)
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except ssl.SSLError:
        raise InputError(f"mqtt.tls.ca_file: {tls.ca_file}: give a PEM certificate") from None
    if tls.ca_file:
        # From Python 3.13 on, this would refuse an authority made by Mosquitto's own recipe.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.alpn:
        context.set_alpn_protocols([tls.alpn])
    if tls.cert_file:
        try:
            # The empty password keeps OpenSSL from asking for one on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except ssl.SSLError:
            raise InputError(
                f"mqtt.tls.cert_file: {tls.cert_file}: give a PEM certificate and, there or in "
                "key_file, its unencrypted key"
            ) from None
    return context
