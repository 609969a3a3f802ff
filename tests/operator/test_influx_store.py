"""What only InfluxDB needs: logins, versions, and the points that it refuses."""

import time
from contextlib import closing

import pytest

from h2twin.errors import InputError
from h2twin_edge.clock import HOUR
from h2twin_services.historian.influx.link import TOKEN
from h2twin_services.historian.location import DAY_NS, open_store
from h2twin_services.historian.store import Added, Record, StoreDown
from tests.operator.servers import LaterInflux, free_port, stand_in
from tests.operator.test_store_contract import T0, everything, plan, record


@pytest.fixture
def store(database):
    with closing(open_store(database)) as opened:
        opened.add([])
        yield opened


def test_a_point_that_clashes_with_a_foreign_field_is_kept_aside(influx, database, store):
    influx.write(database, f'telemetry,plant=other state="text" {T0}')
    good = [record(n, n) for n in range(1, 40)]
    assert store.add([*good[:7], record(40, 40, state=2.5), *good[7:]]) == Added(39, set_aside=1)
    assert everything(store) == good
    ((_, sample, why),) = influx.ask(database, "SELECT sample, why FROM refused")[0]["values"]
    assert "state=2.5" in sample
    assert "field type conflict" in why


def test_samples_older_than_the_retention_are_counted_and_block_nothing(store):
    store.retain(2 * DAY_NS)
    fresh = Record("p", "el", "a", 3, time.time_ns(), {"x_k": 1.0})
    assert store.add([record(1, 1), record(2, 2), fresh]) == Added(1, expired=2)
    assert everything(store) == [fresh]


def test_retention_is_refused_where_it_would_delete_another_program_s_data(influx, database, store):
    influx.write(database, "cpu load=1")
    with pytest.raises(InputError, match="would also delete cpu"):
        store.retain(DAY_NS)
    assert store.add([record(1, 1)]) == Added(1)


def test_a_dashboard_sees_only_the_points_of_the_newest_plan(influx, database, store):
    store.add_plan("p", plan(0, 0, [1.0] * 4))
    store.add_plan("p", plan(1, 1, [2.0]))
    query = "SELECT value FROM planned WHERE current = true AND signal = 'power_mw'"
    assert influx.ask(database, query)[0]["values"] == [[T0, 1], [T0 + HOUR, 2]]


def test_a_step_longer_than_one_string_comes_back_whole(store):
    values = {f"electrolyzer number {n}.production_kg_per_h": n / 7 for n in range(1200)}
    store.add_plan("p", steps := [plan(0, 0, [1.0])[0]._replace(values=values)])
    assert store.plan("p", T0, T0 + 1) == steps


def test_another_format_is_refused(influx, database, store):
    influx.write(database, "signals,plant=p format=2i")
    with closing(open_store(database)) as later, pytest.raises(InputError, match="has format 2"):
        later.add([record(1, 1)])


def test_reading_creates_no_database(database):
    with closing(open_store(database, read_only=True)) as store:
        for _ in range(2):
            with pytest.raises(StoreDown, match="no such database"):
                store.holdings()


def test_a_write_whose_answer_is_lost_is_repeated_without_harm(first_influx, monkeypatch):
    later, failures = LaterInflux(first_influx, "3.2.0"), [503]

    def answer(method, path, query, headers, body):
        reply = later(method, path, query, headers, body)
        if body.startswith(b"telemetry") and failures:
            return failures.pop(), {"message": f"overloaded, {headers['Authorization']}"}
        return reply

    monkeypatch.setenv(TOKEN, later.TOKEN)
    records = [record(1, 1), record(2, 1)]
    with stand_in(answer) as origin, closing(open_store(f"{origin}/third")) as store:
        with pytest.raises(StoreDown, match="overloaded") as refusal:
            store.add(records)
        assert later.TOKEN not in str(refusal.value)
        assert store.add(records) == Added(0)
        assert everything(store) == records
        with pytest.raises(InputError, match="set the retention on the database"):
            store.retain(DAY_NS)


def test_version_2_gets_a_bucket_with_its_retention(first_influx, monkeypatch):
    later = LaterInflux(first_influx, "v2.7.12")
    monkeypatch.setenv(TOKEN, later.TOKEN)
    with stand_in(later) as origin:
        for option, words in (("", "needs an organisation"), ("?org=other", "Check org")):
            with pytest.raises(InputError, match=words):
                open_store(f"{origin}/kept{option}").add([])
        with closing(open_store(f"{origin}/kept?org=the+works")) as store:
            store.retain(30 * DAY_NS)
        monkeypatch.setenv(TOKEN, "wrong")
        with pytest.raises(InputError, match="access is denied"):
            open_store(f"{origin}/kept?org=the+works").add([])
    assert later.buckets["kept"]["retentionRules"][0]["everySeconds"] == 2_592_000


def test_a_refusal_of_the_request_is_not_blamed_on_its_points(first_influx, monkeypatch):
    later = LaterInflux(first_influx, "v2.7.12")

    def answer(method, path, *rest):
        return (400, {"message": "no"}) if path.endswith("write") else later(method, path, *rest)

    monkeypatch.setenv(TOKEN, later.TOKEN)
    with stand_in(answer) as origin, pytest.raises(StoreDown):
        open_store(f"{origin}/proxied?org=the+works").add([record(1, 1)])


@pytest.mark.parametrize("text", ["{}", "{}\n", "\ufeff{}\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_token_may_come_from_a_file(influx, database, monkeypatch, tmp_path, text, encoding):
    text = text.format(influx.token).lstrip("\ufeff" * (encoding == "utf-16"))
    (tmp_path / "token").write_bytes(text.encode(encoding))
    monkeypatch.delenv(TOKEN)
    monkeypatch.setenv(f"{TOKEN}_FILE", str(tmp_path / "token"))
    with closing(open_store(database)) as store:
        assert store.add([]) == Added(0)


@pytest.mark.parametrize(
    ("url", "environment", "words"),
    [
        ("http://admin:hunter2@127.0.0.1:{port}/db", {}, "must not hold a login"),
        ("http://127.0.0.1:{port}/db?p=hunter2", {}, "takes no options but org"),
        ("http://admin:hunter2/db", {}, "not a usable URL"),
        ("influx://127.0.0.1:{port}/db", {}, "not a usable URL"),
        ("http://127.0.0.1:{port}", {}, "must end in the name of a database"),
        ("http://127.0.0.1:{port}/db", {TOKEN: "admin:hunter2"}, "access is denied"),
        ("http://127.0.0.1:{port}/db", {TOKEN: "hunter2\nx"}, "must hold one token"),
        ("http://127.0.0.1:{port}/db", {f"{TOKEN}_FILE": "hunter2"}, "readable file"),
        ("https://127.0.0.1:{port}/db", {}, "it has no TLS"),
    ],
)
def test_a_wrong_setting_is_refused_without_showing_the_secret(
    influx, monkeypatch, url, environment, words
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    url = url.format(port=influx.port) + influx.options * bool(environment)
    with pytest.raises(InputError, match=words) as refusal:
        open_store(url).add([])
    assert "hunter2" not in str(refusal.value)


def test_beyond_loopback_plain_http_must_be_asked_for():
    """Opening connects to nothing."""
    with pytest.raises(InputError, match="needs https"):
        open_store("http://influxdb.invalid:8086/db")
    open_store("http://influxdb.invalid:8086/db?allow_http=true").close()


def test_what_is_absent_is_an_outage_and_what_is_something_else_is_a_mistake():
    with pytest.raises(StoreDown, match="does not answer"):
        open_store(f"http://127.0.0.1:{free_port()}/db").add([])
    with stand_in(lambda *_: (200, {})) as origin, pytest.raises(InputError, match="not InfluxDB"):
        open_store(f"{origin}/db").add([])
