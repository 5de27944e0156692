"""The document of a ground that is put in the solver's place, so that no search is compiled."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsoil as js
from jaxsoil.documents.site import SiteFormat
from jaxsoil.site import load_site, result_document, solve_site
from jaxsoil.solvers.driver import History
from tests.site.helper import CURVE, codes, table, write_site

FREE = "[free]\nvs = { factor = 2 }\n[search]\nuncertainty = false\n"


def ended_at_the_start(problem, status, misfit):
    parameters = problem.parameters
    x = np.asarray(parameters.start)
    return js.Result(
        profile=jax.jit(js.Parameters.to_profile)(parameters, x),
        misfit=np.float64(misfit),
        misfits=np.full(len(problem.data), misfit),
        cost=np.float64(1),
        values=np.asarray(parameters.unknowns.start),
        x=x,
        status_code=np.int32(status),
        steps=np.int32(1),
        history=History(np.array([2, 1, np.nan]), np.tile(x, (3, 1))),
        population=None,
    )


@pytest.fixture
def document_of(tmp_path):
    def build(ground, frequency, velocity, status=js.Status.CONVERGED, misfit=0.5, mode=1):
        curve = table("frequency,velocity", frequency, velocity)
        text = f'[profile]\n{ground}\n{FREE}{CURVE}wave = "love"\nmode = {mode}'
        site = load_site(write_site(tmp_path, text, curve=curve))
        solution = solve_site(site, [ended_at_the_start(site.problems[0], status, misfit)])
        document = result_document(*pickle.loads(pickle.dumps((site, solution))))
        SiteFormat.model_validate(document)
        return document

    return build


# One 10 m layer, so the first higher Love mode begins at 1 / (2 h sqrt(vs^-2 - vs_below^-2)).
SOFT = "thickness = [4, 6]\nvs = [150, 150, 400]\nq = inf"
CUT_OFF = 1 / (20 * np.sqrt(150**-2 - 400**-2))
FREQUENCY = CUT_OFF * np.array([0.8, 0.95, 1.05, 2, 3])
VELOCITY = [390, 380, 370, 260, 190]


def test_the_numbers_are_those_of_the_closed_forms(document_of):
    document = document_of(SOFT, FREQUENCY, VELOCITY)
    assert document["vs30"] == {
        "value": pytest.approx(30 / (10 / 150 + 20 / 400)),
        "low": None,
        "high": None,
    }
    assert document["travel_time"]["value"] == pytest.approx(10 / 150)
    assert document["natural_frequency"]["value"] == pytest.approx(150 / 40, rel=1e-4)
    assert document["depth_of_investigation"] == pytest.approx(390 / FREQUENCY[0] / 2)
    assert document["site_class"]["nehrp"] == {
        "edition": "NEHRP 1997 to 2015",
        "value": "D",
        "probabilities": None,
    }
    assert document["profile"]["q"] == [None] * 3
    assert_allclose(document["profile"]["vp"], [300, 300, 800])
    assert document["convergence"]["cost"] == [2, 1]
    assert document["defaults"]["profile.density"] == 1900
    assert document["defaults"]["data[1].sigma"] == "5%"


def test_a_mode_below_its_cut_off_is_missing_and_not_stood_in_for(document_of):
    document = document_of(SOFT, FREQUENCY, VELOCITY)
    assert [value is None for value in document["data"][0]["predicted"]] == [1, 1, 0, 0, 0]
    assert codes(document) == ["mode-missing"] and document["usable"]
    assert "2 of 5 points" in document["warnings"][0]["message"]
    nowhere = document_of(SOFT, FREQUENCY / 3.1, VELOCITY)
    assert not nowhere["usable"] and nowhere["vs30"]["value"] is None


def test_stacked_modes_keep_their_own_points_and_misfits(tmp_path):
    # Love modes of that layer: the frequency at which mode n has each of these velocities.
    velocity, mode = np.array([300, 200, 160, 390, 300.0]), np.array([0, 0, 0, 1, 1])
    inside, below = np.sqrt(150**-2 - velocity**-2), np.sqrt(velocity**-2 - 400**-2)
    frequency = (np.arctan(400**2 * below / (150**2 * inside)) + mode * np.pi) / (
        20 * np.pi * inside
    )
    curve = table("frequency,velocity,mode", frequency, velocity + 2 + 4 * mode, mode)
    text = f'[profile]\n{SOFT}\n{FREE}{CURVE}wave = "love"\nsigma = 2'
    site = load_site(write_site(tmp_path, text, curve=curve))
    (data,) = site.problems[0].data
    assert data.observable.mode == (0, 1) and data.mask.sum(axis=1).tolist() == [3, 2]
    solution = solve_site(site, [ended_at_the_start(site.problems[0], js.Status.CONVERGED, 2)])
    first, second = result_document(site, solution)["data"]
    assert_allclose(first["predicted"] + second["predicted"], velocity, rtol=1e-6)
    assert_allclose([first["misfit"], second["misfit"]], [1, 3], rtol=1e-4)


def test_a_mode_trapped_under_rock_is_named(document_of):
    ground = "thickness = [50, 10]\nvs = [1500, 150, 1600]"
    document = document_of(ground, [30, 35, 40], [180, 170, 165])
    assert "mode-not-recordable" in codes(document)


@pytest.mark.slow
@pytest.mark.parametrize(("vs", "warned"), [(240, False), (600, True)])
def test_a_fitted_vp_that_no_ground_has_is_named(tmp_path, vs, warned):
    # At a Poisson ratio of 0.495, Vp is sqrt(101) times Vs.
    ground = f"thickness = [4]\nvs = [150, {vs}]\npoisson = 0.495"
    free = FREE.replace("[search]", "poisson = [0.2, 0.495]\n[search]")
    site = load_site(write_site(tmp_path, f"[profile]\n{ground}\n{free}{CURVE}"))
    solution = solve_site(site, [ended_at_the_start(site.problems[0], js.Status.CONVERGED, 1)])
    warnings = {w["code"]: w["message"] for w in result_document(site, solution)["warnings"]}
    assert ("6030 m/s where Vs is 600" in warnings.get("implausible-vp", "")) == warned
    assert ("implausible-vp" in warnings) == warned


@pytest.mark.slow
def test_the_cost_of_a_reversal_is_mentioned_only_where_vs_may_fall(tmp_path):
    site, said = load_site(write_site(tmp_path, CURVE + "[search]\nuncertainty = false")), []
    for misfits in ((1, 1), (1, 0.1)):
        pairs = zip(site.problems, misfits, strict=True)
        results = [ended_at_the_start(one, js.Status.CONVERGED, misfit) for one, misfit in pairs]
        said.append(" ".join(result_document(site, solve_site(site, results))["assumptions"]))
    assert ["does not decrease" in text for text in said] == [True, False]
    assert ["slight cost" in text for text in said] == [False, True]


def test_short_wavelengths_do_not_vouch_for_vs30(document_of):
    document = document_of(SOFT, [15, 20], [270, 220])
    assert codes(document) == ["few-points", "vs30-extrapolated"]


@pytest.mark.parametrize(
    ("status", "misfit", "usable", "code"),
    [
        (js.Status.STEP_LIMIT, 0.5, True, "not-converged"),
        (js.Status.FINISHED, 2.0, True, "poor-fit"),
        (js.Status.DIVERGED, 0.5, False, "no-solution"),
        (js.Status.NOT_FINITE, np.nan, False, "no-solution"),
    ],
)
def test_how_the_solver_ended(document_of, status, misfit, usable, code):
    document = document_of(SOFT, FREQUENCY, VELOCITY, status, misfit)
    assert (document["status"], document["usable"]) == (str(status), usable)
    assert set(codes(document)) == {code, "mode-missing"}
