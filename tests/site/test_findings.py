"""What is taken from a ground and its members, against sums worked by hand."""

import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.documents.parts import plain
from jaxsoil.site.findings import (
    Grounds,
    log_comparison,
    of_findings,
    of_grounds,
    stored_members,
    stored_profile,
)

# With 99 members the ends of a 90% interval are the 5th and the 95th.
STEPS = np.arange(1, 100)


def members_of(thickness, vs, **more):
    def columns(values):
        return np.stack([np.broadcast_to(value, STEPS.shape) for value in values], axis=1)

    return js.Profile(columns(thickness), columns(vs), q=np.inf, **more)


def found_in(thickness, vs, members=None, reach=60, sensor=None, **more):
    return of_grounds(Grounds(js.Profile(thickness, vs, q=np.inf, **more), members, reach), sensor)


def test_members_are_stored_rounded_without_their_empty_layers():
    batch = js.Profile(
        [[1.234567, 1e-6], [20, 0.0123456]], [[123.456, 200, 1234.56]] * 2, q=[9.87654, 5, np.inf]
    )
    first, second = stored_members(batch)
    assert first == {
        "thickness": [1.235],
        "vs": [123.5, 1235],
        "vp": [246.9, 2469],
        "density": [1900, 1900],
        "q": [9.877, None],
        "q_exponent": [0, 0],
    }
    assert second["thickness"] == [20, 0.01235] and second["vs"] == [123.5, 200, 1235]


def test_a_base_and_its_resonance_come_from_each_ground_and_not_from_its_half_space():
    members = members_of([15 + STEPS / 10, 10, 10], [200, 900, 920, 950])
    found = found_in([8, 12, 25], [200, 200, 900, 1000], members)
    assert found["base_depth"] == 20
    assert found["base"] == pytest.approx({"kind": "contrast", "low": 15.5, "high": 24.5})
    assert found["travel_time"] == pytest.approx({"value": 0.1, "low": 0.0775, "high": 0.1225})
    quarter_wave = {"value": 2.5, "low": 50 / 24.5, "high": 50 / 15.5}
    assert found["natural_frequency"] == pytest.approx(quarter_wave, rel=1e-4)
    assert found["vs100ft"]["value"] == pytest.approx(30.48 / (0.1 + 10.48 / 900))


def test_a_member_is_asked_for_the_answers_base_and_not_for_a_stronger_one():
    members = members_of([10, 45], [200, 500, 3000])
    assert found_in([10], [200, 500], members)["base"]["high"] == 10


def test_no_base_no_natural_frequency():
    seldom = members_of([20], [200, np.where(STEPS > 50, 900, 250)])
    for found in (
        found_in([20], [200, 300]),
        found_in([20], [200, 900], reach=15),
        found_in([20], [200, 900], seldom),
    ):
        assert found["base"] is found["base_depth"] is None
        assert {*found["natural_frequency"].values(), *found["travel_time"].values()} == {None}
    at_a_sensor = found_in([20], [200, 200], sensor=50.0)
    assert (at_a_sensor["base"]["kind"], at_a_sensor["base_depth"]) == ("sensor", 50)
    assert at_a_sensor["natural_frequency"]["value"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("reach", "expected"),
    [
        (200, {"value": 50, "low": 5, "high": 95, "probability": 1}),
        (70, {"value": 50, "low": 5, "high": None, "probability": 70 / 99}),
        (45, {"value": None, "low": None, "high": None, "probability": 45 / 99}),
    ],
)
def test_a_depth_to_rock_counts_only_within_the_reach_of_the_data(reach, expected):
    to_800, to_1000 = found_in([50], [300, 900], members_of([STEPS], [300, 900]), reach)[
        "depth_to_vs"
    ]
    assert to_800 == pytest.approx({"vs": 800} | expected)
    assert to_1000 == {"vs": 1000, "value": None, "low": None, "high": None, "probability": 0}


def test_under_water_all_begins_at_the_bed():
    vp = [1490, 1600, 2500]
    members = members_of([35 + STEPS / 10, 10], [0, 200, 900], vp=vp)
    ground = js.Profile([40, 10], [0, 200, 900], vp=vp, q=np.inf)
    grounds = Grounds(ground, members, 65)
    found = of_grounds(grounds, None)
    assert found["base_depth"] == 50
    assert found["depth_to_vs"][0]["value"] == found["depth_to_vs"][0]["high"] == pytest.approx(10)
    assert found["natural_frequency"]["value"] == pytest.approx(5, rel=1e-4)
    layers = log_comparison(stored_profile(ground.fields()), grounds, found)["layers"]
    rows = [[layer[key] for key in ("top", "bottom", "log", "value")] for layer in layers]
    np.testing.assert_allclose(rows, [[0, 10, 200, 200], [10, 25, 900, 900]])


def compared_with(log_vs, sensor):
    slowness = np.linspace(0.902, 1.098, 99)
    members = members_of([5, 15], [vs / slowness for vs in (100, 200, 400)])
    grounds = Grounds(js.Profile([5, 15], [100, 200, 400]), members, 40)
    log = stored_profile(js.Profile([10], log_vs).fields())
    return plain(log_comparison(log, grounds, of_grounds(grounds, sensor)))


def test_the_fit_is_averaged_over_each_layer_of_the_log():
    comparison = compared_with([200, 500], 40.0)
    top, deep = comparison["layers"]
    mean = 10 / (5 / 100 + 5 / 200)
    assert top == pytest.approx(
        {"top": 0, "bottom": 10, "log": 200, "value": mean, "low": mean / 1.09, "high": mean / 0.91}
    )
    assert (deep["bottom"], deep["value"]) == pytest.approx((40, 30 / (10 / 200 + 20 / 400)))
    assert comparison["vs30"]["log"] == pytest.approx(30 / (10 / 200 + 20 / 500))
    time = comparison["travel_time"]
    assert (time["log"], time["value"]) == pytest.approx((0.11, 0.175))


@pytest.mark.parametrize(
    ("log_vs", "file", "sensor", "words"),
    [
        ([200, 500], "log.csv", 40.0, "175 ms against the log's 110 ms, or 59% longer"),
        ([200, 500], None, 40.0, "333 m/s, and the fit 200 m/s (90%: 183 to 220), which is 40% lo"),
        ([100, 200], "log.csv", None, "33% higher"),
        ([200, 500], None, None, None),
        ([150, 250], "log.csv", 40.0, None),
    ],
)
def test_a_log_outside_the_interval_is_named_but_a_guess_is_not(log_vs, file, sensor, words):
    document = {"start": {"file": file}, "log_comparison": compared_with(log_vs, sensor)}
    notices = [(notice.code, str(words) in notice.message) for notice in of_findings(document)]
    assert notices == [("differs-from-log", True)] * (words is not None)
