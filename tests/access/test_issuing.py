import json
import stat
import subprocess
from datetime import timedelta

import pytest

from h2twin.errors import InputError
from h2twin.plant import parse_plant
from h2twin_edge.credentials import Caller, Credentials, party_name
from h2twin_services.access import certificates
from h2twin_services.access.issuing import issue
from h2twin_services.access.parties import check_rights
from tests.faults.served import PLANT_FILE, acting_as

PLANT = parse_plant(PLANT_FILE, "plant")
WITHOUT_POD = parse_plant(PLANT_FILE.partition("[rig.pod]")[0], "plant")


@pytest.fixture
def keys(tmp_path):
    issue(PLANT, tmp_path / "keys", operators=["olga"], viewers=["vera"])
    return tmp_path / "keys"


def content(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def changed(before, folder):
    after = content(folder)
    return {name for name in before if after.get(name) != before[name]}


def token(keys, party):
    return Credentials(keys / party).login().token


def test_the_command_writes_for_its_owner_alone_and_prints_no_secret(cli, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT_FILE)
    line = ["credentials", "plant.toml", "--out", "keys", "--operator", "Jürgen Müller"]
    first, second = cli(*line, umask=0), cli(*line, "--viewer", "../x", "--json", umask=0)
    keys, facts = tmp_path / "keys", json.loads(second.stdout)
    for path in [keys, *keys.rglob("*")]:
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path
    assert {name: each["role"] for name, each in facts["people"].items()} == {
        "Jürgen Müller": "operator",
        "../x": "viewer",
    }
    assert sorted(path.name for path in tmp_path.iterdir()) == ["keys", "plant.toml"]
    assert facts["new_tokens"] == [party_name("person", "../x")]
    printed = first.stdout + first.stderr + second.stdout
    assert not [p for p in keys.glob("*/login.json") if token(keys, p.parent.name) in printed]


def test_running_it_again_changes_nothing_and_adding_a_person_only_the_lists(keys):
    before = content(keys)
    issue(PLANT, keys)
    assert content(keys) == before
    issue(PLANT, keys, viewers=["nina"])
    names = {name.rpartition("/")[2] for name in changed(before, keys)}
    assert names == {"register.json", "callers.json", "passwords", "acl"}


def test_a_role_changes_under_the_same_token_and_a_revoked_token_never_returns(keys):
    gateway, old = Credentials(keys / "gateway"), token(keys, "person-olga")
    assert gateway.caller(old) == Caller("olga", "operator")
    issue(PLANT, keys, viewers=["olga"])
    assert gateway.caller(old) == Caller("olga", "viewer")
    issue(PLANT, keys, revoked=["olga"])
    assert gateway.caller(old) is None
    assert "person-olga" not in (keys / "broker/passwords").read_text()
    issue(PLANT, keys, operators=["olga"])
    assert gateway.caller(old) is None
    assert gateway.caller(token(keys, "person-olga")) == Caller("olga", "operator")


def test_a_rig_keeps_its_token_when_its_folder_moves_away_or_the_plant_file_omits_it(keys):
    passwords = (keys / "broker/passwords").read_text()
    (keys / "rig-pod").rename(keys.parent / "on-the-edge-box")
    issue(WITHOUT_POD, keys)
    assert "rig-pod" not in (keys / "broker/passwords").read_text()
    assert issue(PLANT, keys).new_tokens == []
    assert (keys / "broker/passwords").read_text() == passwords
    assert issue(PLANT, keys, revoked=["rig-pod"]).new_tokens == ["rig-pod"]


def test_openssl_accepts_a_certificate_for_the_hosts_given_and_no_other(keys, program):
    def accepts(*check):
        files = ["-CAfile", keys / "person-vera/ca.crt", keys / "gateway/server.crt"]
        strictly = [program("openssl"), "verify", "-x509_strict", "-purpose", "sslserver"]
        return not subprocess.run([*strictly, *check, *files], capture_output=True).returncode

    before = content(keys)
    assert not accepts("-verify_hostname", "plant.test")
    issue(PLANT, keys, hosts=["Plant.test", "127.0.0.9"])
    issue(PLANT, keys)
    assert accepts("-verify_hostname", "plant.test")
    assert accepts("-verify_ip", "127.0.0.9")
    assert not accepts("-verify_ip", "127.0.0.8")
    assert not [name for name in changed(before, keys) if name.endswith((".key", "login.json"))]


def test_a_certificate_near_its_end_is_renewed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "SERVER_LIFE", timedelta(days=300))
        expiry = issue(PLANT, tmp_path).expiry
    assert issue(PLANT, tmp_path).expiry - expiry > timedelta(days=500)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"revoked": ["vera", "olha"]}, "Nobody named 'olha'.*olga"),
        ({"operators": ["a"], "viewers": [" a"]}, "both"),
        ({"operators": ["Olga"]}, "too like 'olga'"),
        ({"viewers": [" "]}, "1 to 64"),
        ({"viewers": ["a\x1b"]}, "printable"),
        ({"hosts": ["plant.test:8883"]}, "without a port"),
        ({"hosts": ["0.0.0.0"]}, "that clients call"),
    ],
)
def test_a_refusal_changes_nothing(keys, changes, words):
    before = content(keys)
    with pytest.raises(InputError, match=words):
        issue(PLANT, keys, **changes)
    assert content(keys) == before


def test_a_folder_of_other_files_another_plant_or_a_lost_key_is_left_alone(keys):
    (keys / "authority/ca.key").unlink()
    before = content(keys.parent)
    with pytest.raises(InputError, match="holds other files"):
        issue(PLANT, keys.parent)
    with pytest.raises(InputError, match="is of the plant"):
        issue(PLANT.model_copy(update={"name": "another"}), keys)
    with pytest.raises(InputError, match="missing or damaged"):
        issue(PLANT, keys, viewers=["nina"])
    assert content(keys.parent) == before


def test_credentials_older_than_the_plant_file_are_refused(tmp_path):
    issue(WITHOUT_POD, tmp_path)
    with acting_as(tmp_path):
        check_rights(WITHOUT_POD)
        with pytest.raises(InputError, match="do not fit this plant file"):
            check_rights(PLANT)
