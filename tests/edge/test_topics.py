import pytest
from hypothesis import given
from hypothesis import strategies as st

from h2twin.errors import InputError
from h2twin_edge import topics
from h2twin_edge.address import Address

names = st.text(st.sampled_from("/+#$%@ 2F\0") | st.characters(codec="utf-8"), min_size=1)


def test_plain_names_stand_in_topics_as_they_are():
    assert topics.of_asset("depot", "el1", "setpoint") == "h2twin/v1/depot/el1/setpoint"
    assert topics.of_plant("Süd", "schedule") == "h2twin/v1/Süd/schedule"


@given(names, names)
def test_any_name_is_one_level_without_wildcards_and_comes_back_unchanged(plant, asset):
    topic = topics.of_asset(plant, asset, "telemetry")
    assert topic.count("/") == 4
    assert not set(topic) & set("+#$@\0")
    assert topics.source(topic) == (plant, asset)


@pytest.mark.parametrize("text", ["127.0.0.1:1883", "broker.plant:1", "[::1]:50051"])
def test_an_address_is_written_as_it_was_read(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("text", ["", "1883", "host", "host:0", "host:70000", "a..b:1", "x://h:1"])
def test_what_is_not_host_and_port_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse(text)
