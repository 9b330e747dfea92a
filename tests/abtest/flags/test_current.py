"""A flag's own JSON with new weights, run through each system's own evaluator."""

import copy
import json
from collections import Counter

import numpy as np
import pytest
from growthbook import GrowthBook
from hypothesis import given
from hypothesis import strategies as st
from ldclient import Config, Context, LDClient
from ldclient.integrations.test_data import TestData as FlagData
from ldclient.versioned_data_kind import FEATURES
from openfeature.contrib.tools.flagd.core import FlagdCore
from openfeature.evaluation_context import EvaluationContext
from yggdrasil_engine.engine import UnleashEngine

import distill
from distill import DistillError
from distill.abtest.flags import system_named

USERS = [str(user) for user in range(3000)]
SHARES = {"a": 0.15, "b": 0.6, "c": 0.25}
ADVICE = distill.advise(arms=list(SHARES), fix=SHARES, batch_size=1000, batches_left=1)


def growthbook(flag):
    return [
        GrowthBook(attributes={"id": user}, features={"f": flag}).get_feature_value("f", None)
        for user in USERS
    ]


def flagd(flag):
    core = FlagdCore()
    core.set_flags(json.dumps({"flags": {"f": flag}}))
    return [
        core.resolve_string_value("f", "", EvaluationContext("x", {"id": user})).value
        for user in USERS
    ]


def launchdarkly(flag):
    config = Config(
        "key",
        update_processor_class=FlagData.data_source(),
        send_events=False,
        diagnostic_opt_out=True,
    )
    with LDClient(config) as client:
        config.feature_store.upsert(FEATURES, flag)
        return [client.variation("f", Context.create(user, "account"), None) for user in USERS]


def unleash(strategy):
    engine = UnleashEngine()
    engine.take_state(
        json.dumps(
            {"version": 2, "features": [{"name": "f", "enabled": True, "strategies": [strategy]}]}
        )
    )
    return [engine.get_variant("f", {"userId": user}).variant.name for user in USERS]


FLAGS = {
    growthbook: {
        "defaultValue": "a",
        "rules": [
            {
                "key": "e",
                "hashVersion": 1,
                "variations": ["c", "a", "b"],
                "weights": [0.34, 0.33, 0.33],
            }
        ],
    },
    flagd: {
        "state": "ENABLED",
        "defaultVariant": "a",
        "variants": {name: name for name in "abc"},
        "targeting": {"fractional": [{"var": "id"}, ["c", 34], ["a", 33], ["b", 33]]},
    },
    launchdarkly: {
        "key": "f",
        "version": 1,
        "on": True,
        "salt": "s",
        "variations": ["b", "off", "c", "a"],
        "fallthrough": {
            "rollout": {
                "contextKind": "account",
                "variations": [
                    {"variation": i, "weight": w} for i, w in enumerate([33_000, 0, 34_000, 33_000])
                ],
            }
        },
    },
    unleash: {
        "name": "flexibleRollout",
        "parameters": {"rollout": "100", "stickiness": "userId", "groupId": "g"},
        "variants": [
            {
                "name": n,
                "weight": w,
                "weightType": "variable",
                "stickiness": "userId",
                "payload": {"type": "string", "value": n},
            }
            for n, w in zip("cab", [334, 333, 333], strict=True)
        ],
    },
}


def without_weights(value):
    if isinstance(value, dict):
        return {
            k: without_weights(v)
            for k, v in value.items()
            if "eight" not in k and k != "fractional"
        }
    return [without_weights(each) for each in value] if isinstance(value, list) else value


@pytest.mark.parametrize("assign", FLAGS)
def test_users_are_assigned_as_advised_and_move_as_reported(assign):
    before, system = copy.deepcopy(FLAGS[assign]), assign.__name__
    after = ADVICE.weights(system, before)
    assert before == FLAGS[assign]
    assert without_weights(after) == without_weights(before)
    old, new = assign(before), assign(after)
    assert {arm: users / len(USERS) for arm, users in Counter(new).items()} == pytest.approx(
        SHARES, abs=0.03
    )
    moved = ADVICE.returning_users_moved(system, before)
    assert np.mean(np.array(old) != np.array(new)) == pytest.approx(moved, abs=0.03)
    assert system != "flagd" or moved == pytest.approx(0.27)


def test_unleash_keeps_one_variable_variant():
    assert [
        each["weightType"] for each in ADVICE.weights("unleash", FLAGS[unleash])["variants"]
    ] == ["fix", "fix", "variable"]


def test_the_rest_apis_forms():
    variations = [
        {"variationId": f"v{name}", "key": str(i), "name": name} for i, name in enumerate("cba")
    ]
    phases = [
        {"trafficSplit": [{"variationId": f"v{name}", "weight": 1 / 3} for name in "cba"]}
        for _ in range(2)
    ]
    changed = ADVICE.weights(
        "growthbook", {"experiment": {"variations": variations, "phases": phases}}
    )
    first, last = changed["experiment"]["phases"]
    assert (first, [each["weight"] for each in last["trafficSplit"]]) == (
        phases[0],
        [0.25, 0.6, 0.15],
    )

    phases[1]["variationWeights"] = [1 / 3] * 3
    changed = ADVICE.weights("growthbook", {"variations": variations, "phases": phases})
    assert changed["phases"][1]["variationWeights"] == [0.25, 0.6, 0.15]

    rule = {"type": "experiment", "values": [{"value": name, "weight": 1 / 3} for name in "bac"]}
    assert [each["weight"] for each in ADVICE.weights("growthbook", rule)["values"]] == [
        0.6,
        0.15,
        0.25,
    ]

    rollout = {"rollout": {"variations": [{"variation": i, "weight": 1} for i in range(3)]}}
    flag = {"variations": [{"_id": str(i), "value": i, "name": n} for i, n in enumerate("cab")]}
    flag["environments"] = {"production": {"fallthrough": rollout}}
    entries = ADVICE.weights("launchdarkly", flag)["environments"]["production"]["fallthrough"][
        "rollout"
    ]
    assert [each["weight"] for each in entries["variations"]] == [25_000, 15_000, 60_000]
    flag["environments"]["test"] = copy.deepcopy({"fallthrough": rollout})
    with pytest.raises(DistillError, match="give the JSON of one environment"):
        ADVICE.weights("launchdarkly", flag)


@pytest.mark.parametrize("assign", FLAGS)
def test_names_that_do_not_match_are_refused(cli, write, assign):
    current = write(json.dumps(FLAGS[assign]), "flag.json")
    for arms in ("a,b,x", "a,b"):
        result = cli(
            "allocate",
            "--arms",
            arms,
            "--batch-size",
            9,
            "--batches-left",
            1,
            "--format",
            assign.__name__,
            "--current",
            current,
        )
        assert (result.code, result.out) == (1, "")
        assert "the names must match" in result.err


@given(st.lists(st.lists(st.integers(0, 2000), min_size=4, max_size=4), min_size=2, max_size=6))
def test_flagd_moves_only_the_users_who_must(splits):
    splits = [dict(zip("abcde", [*each, 10_000 - sum(each)], strict=True)) for each in splits]
    rule, last = system_named("flagd").fragment(splits[0]), splits[0]
    for weights in splits[1:]:
        change = system_named("flagd").applied(
            rule, list(weights), lambda _, weights=weights: weights
        )
        rule = change.document
        assert {
            arm: sum(w for name, w in rule["fractional"] if name == arm) for arm in weights
        } == weights
        assert change.users_moved == pytest.approx(
            sum(abs(weights[a] - last[a]) for a in weights) / 20_000
        )
        last = weights


def part_of_the_traffic(**rule):
    rule = {"key": "e", "hashVersion": 2, "variations": list("abc"), **rule}
    return {"defaultValue": "outside", "rules": [rule]}


EXPERIMENT = [{"variation": i, "weight": w} for i, w in enumerate([30_000, 15_000, 15_000])]
EXPERIMENT.append({"variation": 3, "weight": 40_000, "untracked": True})


@pytest.mark.parametrize(
    ("assign", "before"),
    [
        (growthbook, part_of_the_traffic(weights=[0.5, 0.25, 0.25], coverage=0.6)),
        (growthbook, part_of_the_traffic(ranges=[[0, 0.3], [0.5, 0.65], [0.75, 0.9]])),
        (
            launchdarkly,
            FLAGS[launchdarkly]
            | {
                "variations": [*"abc", "outside"],
                "fallthrough": {
                    "rollout": {
                        "kind": "experiment",
                        "seed": 7,
                        "contextKind": "account",
                        "variations": EXPERIMENT,
                    }
                },
            },
        ),
    ],
)
def test_a_flag_that_enrols_part_of_the_traffic_keeps_that_part(assign, before):
    system = assign.__name__
    old, new = (np.array(assign(flag)) for flag in (before, ADVICE.weights(system, before)))
    enrolled = new[new != "outside"]
    assert len(enrolled) / len(USERS) == pytest.approx(0.6, abs=0.03)
    assert {arm: np.mean(enrolled == arm) for arm in SHARES} == pytest.approx(SHARES, abs=0.03)
    moved = np.mean((old != new)[old != "outside"])
    assert moved == pytest.approx(ADVICE.returning_users_moved(system, before), abs=0.03)
    assert system == "growthbook" or ((old == "outside") == (new == "outside")).all()


def test_a_launchdarkly_experiment_gets_percentages_and_no_count_of_users():
    def iteration():
        return {"treatments": [{"name": name, "allocationPercent": "20"} for name in "cab"]}

    experiment = {"currentIteration": iteration(), "previousIterations": [iteration()]}
    change = ADVICE.flag_change("launchdarkly", experiment)
    treatments = change.document["currentIteration"]["treatments"]
    assert [each["allocationPercent"] for each in treatments] == ["15", "9", "36"]
    assert change.document["previousIterations"] == [iteration()]
    assert (change.users_moved, "new iteration" in change.caution) == (None, True)

    flag = copy.deepcopy(FLAGS[launchdarkly])
    assert ADVICE.flag_change("launchdarkly", flag).caution == ""
    flag["fallthrough"]["rollout"]["experimentAllocation"] = {"canReshuffle": True}
    assert ADVICE.returning_users_moved("launchdarkly", flag) is None


def test_what_growthbooks_api_cannot_save_is_said(cli, write):
    def notes(document):
        flags = "--arms a,b --batch-size 9 --batches-left 1 --format growthbook --current"
        return cli("allocate", *flags.split(), write(json.dumps(document), "flag.json")).err

    inline = {"type": "experiment", "value": [{"value": name, "weight": 0.5} for name in "ab"]}
    assert "cannot save a feature's inline experiment" in notes({"feature": {"rules": [inline]}})
    assert "give that experiment's JSON" in notes({"rules": [{"type": "experiment-ref"}]})
    phase = {"trafficSplit": [{"variationId": name, "weight": 0.5} for name in "ab"]}
    variations = [{"variationId": name, "name": name} for name in "ab"]
    assert "in its app" not in notes({"variations": variations, "phases": [phase]})
    phase["namespace"] = {"namespaceId": "n", "range": [0, 0.2], "ranges": [[0, 0.2], [0.5, 0.6]]}
    assert "is in a namespace" in notes({"variations": variations, "phases": [phase]})
