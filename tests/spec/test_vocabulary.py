"""The field's usual words lead to the key that means the same, or to a plain no."""

import pytest

import qnet
from qnet.spec.schema import load_schema


def cure(level, key):
    job, station = {"station": "s", "arrival_rate": 1, "service_rate": 2}, {"servers": 1}
    spec = {"stations": {"s": station}, "classes": {"c": job}}
    {"spec": spec, "station": station, "class": job}[level][key] = 3
    with pytest.raises(qnet.InputError) as caught:
        qnet.load(spec)
    return str(caught.value).partition("; ")[2]


@pytest.mark.parametrize("level", ["spec", "station", "class"])
@pytest.mark.parametrize(
    ("key", "what"),
    [
        ("population", "closed networks"),
        ("retrial_rate", "retrials"),
        ("discount_rate", "discounting"),
    ],
)
def test_what_is_not_modelled_is_named_at_every_level(level, key, what):
    assert cure(level, key).startswith("qnet does not model") and what in cure(level, key)


@pytest.mark.parametrize(
    ("level", "key", "words"),
    [
        ("class", "priority", "--order"),
        ("station", "discipline", "choose a rule"),
        ("class", "aht", '"mean_service_time"? It is the mean time'),
        ("class", "queue_capacity", '"capacity"? It is the most jobs of the class, those in serv'),
        ("station", "buffer_size", '"buffer"?'),
        ("station", "capacity", '"servers"? It is the number'),
        ("station", "capacity", '"capacity", under a class?'),
        ("station", "agents", '"servers"?'),
        ("station", "service_rate", '"service_rate", under a class?'),
        ("class", "servers", '"servers", under a station?'),
        ("class", "reneging_cost", '"abandonment_cost"?'),
        ("class", "preemptive", '"preemptive", at the top level?'),
        ("class", "next", '"routing", at the top level?'),
        ("spec", "nodes", '"stations"?'),
        ("class", "answer_time", '"target_wait"?'),
        ("class", "sla", '"service_level"?'),
        ("class", "due_date", '"target_lead_time"?'),
        ("class", "late_penalty", '"tardiness_cost"?'),
        ("class", "distribution", '"service_distribution"?'),
        ("station", "service_cv", '"service_distribution", under a class?'),
        ("class", "interarrival_cv", '"arrival_distribution"?'),
        ("class", "reneging_dist", '"patience_distribution"?'),
        ("class", "delay_cost", '"waiting_cost"?'),
        ("station", "shifts", '"servers"? It is the number of servers, or with a "period" a list'),
        ("class", "forecast", '"arrival_rate"?'),
        ("spec", "calendar", '"period"?'),
        ("spec", "horizon", "--horizon"),
        ("station", "mtbf", '"mean_time_to_failure"?'),
        ("station", "changeover", '"mean_setup_time", under a class?'),
        ("class", "changeover_cost", '"setup_cost"?'),
        ("class", "batch_arrivals", '"group_size"?'),
        ("station", "changeover_matrix", '"setup_times"?'),
        ("class", "lot_size", '"batch_size"?'),
        ("class", "admission", '"may_reject"?'),
        ("class", "quality", "choose from station, "),
    ],
)
def test_a_word_leads_to_our_key_and_what_it_counts(level, key, words):
    assert words in cure(level, key)


def test_the_table_keeps_up_with_the_schema():
    from qnet.spec import vocabulary

    spec = load_schema("network.schema.json")["properties"]
    keys = {"spec": spec} | {
        level: spec[name]["additionalProperties"]["properties"]
        for level, name in (("station", "stations"), ("class", "classes"))
    }
    assert all(key in keys[home] for _, key, home, _ in vocabulary.SYNONYMS)
    for key in [*keys["station"], *keys["class"], *keys["spec"].keys() - {"cost"}]:
        meaning = vocabulary.usual_meaning(key, ())
        assert meaning is None or meaning.startswith(f'did you mean "{key}"')


def test_a_misspelt_key_leads_to_itself():
    job = load_schema("network.schema.json")["properties"]["classes"]["additionalProperties"]
    for key in job["properties"]:
        for lost in (i for i, letter in enumerate(key) if letter != "_"):
            assert f'"{key}"' in cure("class", key[:lost] + key[lost + 1 :])
