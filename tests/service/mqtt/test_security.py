import json
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import trustme

from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.settings.daemon import MqttSettings
from tests.support.live import command, free_port, program, wait_for
from tests.support.ponds import messages, pond, replayed

SECRET = "correct-horse"


@pytest.fixture
def guarded(daemon, idle_broker, connect):
    """Starts the broker with one more listener, for the daemon, and returns a client."""

    def start(options):
        daemon.port = free_port()
        idle_broker.extra = f"listener {daemon.port} 127.0.0.1\n{options}"
        return connect(idle_broker.start().port)

    return start


@pytest.fixture
def tls(tmp_path):
    """A listener's options, with certificates from a private authority beside the configuration."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, identity in ("server", "127.0.0.1"), ("client", "gateway.test"):
        issued = authority.issue_cert(identity)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
    return "allow_anonymous true\n" + "".join(f"{k} {tmp_path / f}\n" for k, f in files.items())


@pytest.fixture
def passwords(tmp_path):
    file = tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", file, "grower", SECRET], check=True)
    return f"password_file {file}\n"


def assert_works(client):
    client.send("in/pond", *messages(0, 200))
    wait_for(lambda: len(client.final("pond")) == 200)
    assert client.final("pond") == replayed(200)


def test_tls_works(daemon, guarded, tls):
    client = guarded(tls)
    daemon.configure(pond(), mqtt='tls.ca_file = "ca.pem"').start()
    assert_works(client)


@pytest.mark.parametrize("mqtt", ["tls = true", 'host = "localhost"\ntls.ca_file = "ca.pem"'])
def test_an_unknown_authority_or_another_name_is_refused(daemon, guarded, tls, mqtt):
    guarded(tls)
    daemon.configure(pond(), mqtt=mqtt).start(until="cannot connect")
    (record,) = daemon.logged("cannot connect")
    assert "certificate verify failed" in record["reason"]
    assert "mqtt.tls.ca_file" in record["fix"]


def test_mutual_tls_needs_the_client_certificate(daemon, guarded, tls):
    client = guarded(tls + "require_certificate true")
    daemon.configure(pond(), mqtt='tls.ca_file = "ca.pem"').start(until="cannot connect")
    assert "mqtt.tls" in daemon.logged("cannot connect")[0]["fix"]
    daemon.stop()
    mutual = 'tls = { ca_file = "ca.pem", cert_file = "client.pem", key_file = "client.key" }'
    daemon.configure(pond(), mqtt=mutual).start()
    assert_works(client)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_wrong_password_is_logged_clearly_and_never_shown(daemon, guarded, passwords, protocol):
    guarded(passwords)
    mqtt = f'username = "grower"\nprotocol = "{protocol}"'
    daemon.configure(pond() + '[log]\nlevel = "debug"', mqtt=mqtt)
    daemon.start(until="cannot connect", EDGE_ESTIMATOR_MQTT__PASSWORD="wrong-horse")
    (record,) = daemon.logged("cannot connect")
    assert record["reason"] == "the broker refused: Not authorized"
    assert record["fix"] == "check mqtt.username and the password"
    assert "horse" not in "".join(
        [*daemon.lines, daemon.get("/metrics")[1], daemon.get("/healthz")[1]]
    )


def test_a_password_comes_from_a_systemd_credential(daemon, guarded, passwords, tmp_path):
    client = guarded(passwords)
    (tmp_path / "mqtt").write_text(SECRET + "\n")
    mqtt = 'username = "grower"\npassword_file = "$CREDENTIALS_DIRECTORY/mqtt"'
    daemon.configure(pond(), mqtt=mqtt).start(CREDENTIALS_DIRECTORY=str(tmp_path))
    assert_works(client)


def test_check_shows_no_password_and_finds_a_bad_certificate(daemon):
    result = command(
        "check", daemon.configure(pond(), f'username = "a"\npassword = "{SECRET}"').config
    )
    assert result.returncode == 0
    assert SECRET not in result.stdout + result.stderr
    result = command("check", daemon.configure(pond(), 'tls.ca_file = "daemon.toml"').config)
    assert result.returncode == 2
    assert "mqtt.tls.ca_file" in result.stderr


def test_a_refused_subscription_is_logged_and_fails_the_health_check(daemon, guarded, tmp_path):
    # An acl_file only withholds messages; the security plugin refuses the subscription itself.
    name = "mosquitto_dynamic_security.so"
    roots = Path(program("mosquitto")).resolve().parents[1] / "lib", Path("/usr/lib64")
    plugin = next(
        file for root in roots for pattern in (name, f"*/{name}") for file in root.glob(pattern)
    )
    allowed = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    rule = {"acltype": "subscribePattern", "topic": "in/#", "allow": True}
    access = {
        "defaultACLAccess": allowed,
        "roles": [{"rolename": "reader", "acls": [rule]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "reader"}]}],
        "clients": [],
        "anonymousGroup": "all",
    }
    (tmp_path / "access.json").write_text(json.dumps(access))
    client = guarded(
        f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path}/access.json"
    )
    daemon.configure(pond() + pond("lake", topic="private")).start()
    assert daemon.logged("subscription refused")[0]["topics"] == ["private"]
    status, body = daemon.get("/healthz")
    assert (status, "subscription to private" in body) == (503, True)
    assert_works(client)


def test_an_estimate_that_the_broker_refuses_is_counted(daemon, guarded, tmp_path):
    (tmp_path / "acl").write_text("topic read in/#\ntopic write edge-estimator/daemon/#\n")
    client = guarded(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    daemon.configure(pond(), mqtt="protocol = 5").start()
    client.send("in/pond", *messages(0, 3))
    wait_for(lambda: daemon.metric("dropped_total", reason="refused") == 3)
    assert "Not authorized" in daemon.logged("message not published")[0]["detail"]


def test_websockets_work_over_tls(daemon, guarded, tls):
    client = guarded("protocol websockets\nsocket_domain ipv4\n" + tls)
    daemon.configure(pond(), mqtt='tls.ca_file = "ca.pem"\nwebsocket = "/mqtt"').start()
    assert_works(client)


def test_the_alpn_name_is_offered_and_a_private_authority_is_not_held_to_the_letter(tls, tmp_path):
    given = MqttSettings(tls={"ca_file": tmp_path / "ca.pem", "alpn": "x-amzn-mqtt-ca"})
    ours, theirs = load_credentials(given).tls, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    assert not ours.verify_flags & ssl.VERIFY_X509_STRICT
    theirs.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    theirs.set_alpn_protocols(["h2", "x-amzn-mqtt-ca"])
    near, far = socket.socketpair()
    with ThreadPoolExecutor() as pool:
        served = pool.submit(theirs.wrap_socket, far, server_side=True)
        with ours.wrap_socket(near, server_hostname="127.0.0.1") as link, served.result():
            assert link.selected_alpn_protocol() == "x-amzn-mqtt-ca"
