import numpy as np
import pytest

import jaxsoil as js
from jaxsoil.uncertainty import measures, site_class


def test_the_hosts_measures_match_the_profiles_own():
    rng = np.random.default_rng(0)
    grounds = js.Profile(
        rng.uniform(1, 20, (40, 4)),
        rng.uniform(80, 900, (40, 5)),
        rng.uniform(1600, 2300, (40, 5)),
        q=rng.uniform(3, 60, (40, 5)),
        q_exponent=rng.uniform(0, 1, (40, 5)),
    )
    depths = rng.uniform(5, 90, 40)
    found = measures.of_profiles(grounds, depths)
    np.testing.assert_allclose(found["vs30"], grounds.vs30)
    np.testing.assert_allclose(found["travel_time"], grounds.travel_time(depths))
    np.testing.assert_allclose(
        found["natural_frequency"], js.natural_frequency(grounds, depths), rtol=3e-5
    )


def test_an_elastic_layer_rings_at_a_quarter_wave_and_no_layer_does_not_ring():
    grounds = js.Profile([[10], [10]], [200, 600], q=np.inf)
    peaks = measures.first_peak(grounds, np.array([10.0, 0.0]))
    assert peaks[0] == pytest.approx(5, rel=3e-5) and np.isnan(peaks[1])


@pytest.mark.parametrize(
    ("thickness", "vs", "eurocode8", "nehrp"),
    [
        ([], [179], "D", "E"),
        ([7], [180, 180], "C", "D"),
        ([7], [360, 360], "C", "D"),
        ([], [361], "B", "C"),
        ([], [780], "B", "B"),
        ([], [801], "A", "B"),
        ([], [1501], "A", "A"),
        ([10], [200, 900], "E", "C"),
        ([6], [340, 2500], "E", "B"),
        ([4], [200, 900], "B", "C"),
        ([25], [200, 900], "C", "D"),
        ([10], [450, 900], "B", "C"),
        ([10, 2], [200, 900, 300], "C", "D"),
    ],
)
def test_site_classes(thickness, vs, eurocode8, nehrp):
    ground = js.Profile(thickness, vs)
    assert (site_class(ground), site_class(ground, "nehrp")) == (eurocode8, nehrp)


def test_asce_7_22_goes_by_feet():
    limits = np.array([500, 700, 1000, 1450, 2100, 3000, 5000])
    letters = ["E", "DE", "D", "CD", "C", "BC", "B", "A"]
    for more, expected in ((0, letters[:-1]), (0.01, letters[1:])):
        vs = np.repeat(0.3048 * (limits[:, None] + more), 2, axis=1)
        assert site_class(js.Profile(np.full((7, 1), 7), vs), "asce7_22").tolist() == expected
    # Vs30 is 997 ft/s, but the last 0.48 m of the 100 ft bring the mean to 1008 ft/s.
    assert site_class(js.Profile([30], [304, 900]), "asce7_22") == "CD"


EDGES = np.geomspace(1, 60, 14)


@pytest.mark.parametrize(
    ("thickness", "vs", "base"),
    [
        ([10], [150, 400], 10),
        ([10], [150, 250], np.nan),
        ([], [300], np.nan),
        ([1, 33], [110, 250, 300], np.nan),
        ([10, 0.5], [150, 1500, 160], np.nan),
        ([4, 36], [100, 250, 1200], 40),
        ([16, 2, 10], [180, 300, 800, 850], 18),
        ([70], [150, 900], np.nan),
        (np.diff(EDGES, prepend=0), 90 * np.append(EDGES, 82) ** 0.6, np.nan),
    ],
    ids=["sharp", "weak", "bare", "topsoil", "lens", "two", "blurred", "too deep", "gradient"],
)
def test_only_a_real_contrast_is_a_base(thickness, vs, base):
    np.testing.assert_equal(measures.base_depth(js.Profile(thickness, vs), 60), base)
