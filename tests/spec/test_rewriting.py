import json

import pytest

from qnet.spec.reader import parse_network
from qnet.spec.rewriting import with_servers

REST = """
period: 8 # hours
classes:
  x: {arrival_rate: 9, service_rate: {a: 1, bé: 2}}
"""


def rewritten(text, servers=7):
    return with_servers(text, parse_network(text, "spec")[0], "bé", servers)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("{a: , bé: {servers: 1}} # é", "{a: , bé: {servers: 7}} # é"),
        (
            "\n  a:\n  bé:\n    Servers:  unlimited # so far",
            "\n  a:\n  bé:\n    Servers:  7 # so far",
        ),
        ("\n  bé:\n    servers:\n    - 1\n    - 2\n  a:", "\n  bé:\n    servers: 7\n  a:"),
        ("\n  bé: # new\n  a:", "\n  bé: {servers: 7} # new\n  a:"),
        ("\n  'bé': {}\n  a: ~", "\n  'bé': {servers: 7}\n  a: ~"),
        ("[a, bé] # two", "{a: null, bé: {servers: 7}} # two"),
        ("\n- a # one\n- bé # two", "\n  a: # one\n  bé: {servers: 7} # two"),
        ("{a: &p {servers: 2}, bé: *p}", "{a: &p {servers: 2}, bé: {<<: *p, servers: 7}}"),
        ("{a: &p {servers: 2}, bé: {<<: *p}}", "{a: &p {servers: 2}, bé: {servers: 7, <<: *p}}"),
        ("{a: {servers: &n 2}, bé: {servers: *n}}", "{a: {servers: &n 2}, bé: {servers: 7}}"),
    ],
)
def test_only_the_servers_change(before, after):
    assert rewritten(f"# é\nstations: {before}{REST}") == (f"# é\nstations: {after}{REST}", True)


@pytest.mark.parametrize("entry", ["{servers: 1}", "\n    servers: [1, 2]"])
def test_a_long_list_is_wrapped(entry):
    text, kept = rewritten(f"stations:\n  a:\n  bé: {entry} # c{REST}", [*range(100, 148)])
    assert kept and "# c" in text and max(map(len, text.splitlines())) < 80
    assert parse_network(text, "spec")[1].period.servers == ((1,), (*range(100, 148),))


@pytest.mark.parametrize("stations", [["a", "bé"], {"a": None, "bé": {}}])
def test_json_stays_json(stations):
    classes = {"x": {"arrival_rate": 9, "service_rate": {"a": 1, "bé": 2}}}
    text, _ = rewritten(json.dumps({"stations": stations, "classes": classes}, indent=1))
    assert json.loads(text) == {"stations": {"a": None, "bé": {"servers": 7}}, "classes": classes}


def test_a_station_that_shares_the_number_keeps_it():
    text, kept = rewritten("stations: {bé: &p {servers: 2}, a: *p}" + REST)
    assert not kept
    assert parse_network(text, "spec")[1].servers.tolist() == [7, 2]
