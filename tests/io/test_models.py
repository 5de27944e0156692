import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.io import read_model, read_models, read_profile, read_profiles, write_profile
from jaxsoil.profile import Profile
from tests.io.helper import GROUND_MODELS, MODEL96, codes, save, workbook

SAME = {
    "blank half-space": "thickness_m,vs_m_s\n4,150\n12,280\n,1200\n",
    "zero": "h vs\n4 150\n12 280\n0 1200\n",
    "infinite": "Vs (km/s);H (km)\n0,15;0,004\n0,28;0,012\n1,2;inf\n",
    "in words": "Layer,Thickness,Shear wave velocity\n1,4,150\n2,12,280\n3,Half-space,1200\n",
    "down to a sensor": "thickness_m,vs_m_s\n4,150\n12,280\n30,1200\n",
    "tops": "top,vs\n0,150\n4,280\n16,1200\n",
    "bottoms": "Depth to bottom [m],Vs\n4,150\n16,280\n20,1200\n",
    "from and to": "From (m),To (m),Vs\n0,4,150\n4,16,280\n16,-,1200\n",
    "ranges": "Depth (m),Vs\n0-4,150\n4 - 16,280\n16-,1200\n",
    "spaced headings": "Layer Thickness (m) Vs (m/s)\n1 4 150\n2 12 280\n3 ----- 1200\n",
    "vs30 below": "name,h,vs\na,4,150\nb,12,280\nc,14,1200\nVs30,,370\n",
    "depths from zero": "depth,vs\n0,150\n4,280\n16,1200\n",
    "depths ending open": "depth,vs\n4,150\n16,280\n,1200\n",
    "staircase": "depth,vs\n0,150\n4,150\n4,280\n16,280\n16,1200\n30,1200\n",
    "thousands": 'thickness,vs\n4,150\n12,280\n,"1,200"\n',
    "blank column, then a note": "h,vs,vp,soil\n4,150,,clay,soft\n12,280,,sand,\n,1200,,rock,\n",
    "total": "layer,h,vs\nA,4,150\nB,12,280\nC,4,1200\nTotal,20,1630\n",
    "shift-jis": "層厚(m),S波速度(m/s)\n4,150\n12,280\n,1200\n".encode("cp932"),
    "workbook": workbook(log=[["h", "Vs (km/s)"], [4, 0.15], [12, 0.28], [None, 1.2]]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_log_reads_the_same_however_it_is_laid_out(tmp_path, content):
    model = read_model(save(tmp_path, content))
    assert model.fields.keys() == {"thickness", "vs"}
    np.testing.assert_allclose(model.fields["thickness"], [4, 12], rtol=1e-14)
    np.testing.assert_allclose(model.fields["vs"], [150, 280, 1200], rtol=1e-14)


def test_the_caller_learns_what_was_left_out(tmp_path):
    model = read_model(save(tmp_path, "h_m,vs_m_s,vp_m_s,damping (%)\n4,150,400,5\n26,280,900,0\n"))
    assert model.defaults == {"density": 1900, "q_exponent": 0}
    assert (model.bottom, codes(model)) == (30, {"half-space-assumed"})
    assert list(model.profile.q) == [10, np.inf]


def test_vp_and_poisson_may_alternate_by_row(tmp_path):
    model = read_model(save(tmp_path, "h,vs,vp,nu\n1,100,,0.25\n1,200,,\n,300,1500,\n"))
    np.testing.assert_allclose(model.fields["vp"], [100 * 3**0.5, 400, 1500])
    assert "blank-filled" in codes(model)


def test_n_values_fill_in_where_vs_is_blank(tmp_path):
    log = "bottom N vs soil\n2 8 - sandy clay\n5 27 - silty sand\n9 64 - Gravel\n12 50 700 rock\n"
    model = read_model(save(tmp_path, log))
    np.testing.assert_allclose(model.fields["vs"], [200, 240, 80 * 50 ** (1 / 3), 700])
    assert {"vs-from-n", "n-out-of-range"} <= codes(model)


def test_an_age_column_chooses_ohta_and_goto(tmp_path):
    log = "層厚,N値,土質,年代\n2,10,シルト,沖積層\n6,50,細砂,洪積層\n".encode("cp932")
    expected = 68.79 * np.array([10**0.171, 50**0.171 * 5**0.199 * 1.303 * 1.086])
    np.testing.assert_allclose(read_model(save(tmp_path, log)).fields["vs"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("h,vs\n0.004,0.15\n,0.7\n", "line 2: thickness is 0.004.*`units`"),
        ("h,vs\n4,0.15\n,0.7\n", "line 3: vs is 0.7.*km/s.*`units`"),
        ("h,vs,rho\n4,150,1.7\n,700,2.1\n", "line 3: density is 2.1.*g/cm3"),
        ("2\n0.004 0.4 0.15 1.7\n0 1.8 0.7 2.1\n", "line 2: thickness.*`units`"),
        ("h,vs\n4,0\n,700\n", "line 2: vs is 0, but fluid layers need a vp"),
        (MODEL96.replace("0.28", "0.00"), "line 14: vs is 0, but a fluid can lie only on top"),
        ("h,vs,vp\n4,0,350\n,700,1800\n", "line 2: vp is 350, but.*if this is soil"),
        ("h,vs,vp,rho\n4,0,1500,1800\n,700,1800,2000\n", "line 2: density is 1800, but.*fluid"),
        ("h,vs,vp\n4,150,400\n,700,750\n", "line 3: vp is 750, but.*1.155 times"),
        ("h,vs,vp,poisson\n4,150,300,0.45\n,700,1400,\n", "line 2: poisson is 0.45"),
        ("h,vs\n4,-150\n,700\n", "line 2: vs is -150"),
        ("h,vs\n0,150\n4,700\n", "line 2: thickness is 0, but only the last row"),
        ("top,bottom,vs\n0,4,150\n5,9,280\n", "line 2.*disagree"),
        ("top,vs\n2,150\n5,280\n", "line 2.*must begin at 0"),
        ("depth,vs\n2,150\n5,280\n", "bottoms or points inside"),
        ("h,n,soil\n2,5,fill\n", "line 2, column 'soil': 'fill' is not one of"),
        ("h,n\n2,5\n", "no column for soil"),
        ("4 150\n0 700\n", "no header.*`columns`"),
        ("h;vs\n4;150\n8;1.200\n;700\n", "line 3.*'1.200' may be 1.2 or 1200.*`decimal`"),
        (GROUND_MODELS.replace("\n3\n", "\n2\n"), "line 5 should hold the next model"),
        (GROUND_MODELS.replace("\n1\n", "\n2\n"), "line 7 declares 2 layers; 1 follow"),
        (MODEL96.replace("FLAT", "SPHERICAL"), "line 5: only FLAT EARTH"),
    ],
    ids=range(22),
)
def test_bad_models_are_named_by_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"input\.txt.*{message}"):
        read_models(save(tmp_path, content))


def test_options_settle_a_bare_model_in_km(tmp_path):
    path = save(tmp_path, "0.004 0.15 1.7\n0 0.7 2.1\n")
    fields = read_model(path, columns="thickness, vs, density", units="km, km/s, g/cm3").fields
    np.testing.assert_allclose(np.concatenate(list(fields.values())), [4, 150, 700, 1700, 2100])


def test_ground_models_keep_their_ids(tmp_path):
    path = save(tmp_path, GROUND_MODELS)
    assert [(model.name, model.misfit) for model in read_models(path)] == [("7", 0.25), ("9", 0.5)]
    assert list(read_profile(path, model=7).vp) == [400, 1500, 1800]
    with pytest.raises(InputError, match=r"2 models.*`model`.*'7', '9'"):
        read_profile(path)


def test_model96_has_three_ways_to_write_q(tmp_path):
    model = read_model(save(tmp_path, MODEL96))
    assert list(model.fields["thickness"]) == [4, 12]
    assert list(model.fields["q"]) == [20 / 4**0.5, 50, np.inf]
    assert (model.bottom, codes(model)) == (None, {"negative-thickness", "qp-ignored", "causal-q"})


def test_read_profile_passes_notices_on_as_warnings(tmp_path):
    with pytest.warns(UserWarning, match="no unit is given"):
        read_profile(save(tmp_path, SAME["zero"]))


@pytest.mark.parametrize("given", [{"vp": [400.1, 1800]}, {"poisson": [0.3, 0.495]}])
def test_a_profile_reads_back_with_the_same_field_held(tmp_path, given):
    ground = Profile([1 / 3], [150.125, 700], q=[12, np.inf], q_exponent=[-0.5, 0], **given)
    write_profile(tmp_path / "written.csv", ground)
    rows = (tmp_path / "written.csv").read_text().splitlines()
    text = "".join(
        f"{row},{more}\n" for row, more in zip(rows, ["vs_low_m_s", 140, 650], strict=True)
    )
    read = read_model(save(tmp_path, text))
    np.testing.assert_equal(dict(read.fields), {k: np.array(v) for k, v in ground.fields().items()})
    np.testing.assert_allclose(read.complete()["vp"], ground.vp, rtol=1e-14)


def test_a_batch_is_written_as_several_ground_models(tmp_path):
    grounds = Profile([[4], [5]], [[150, 700], [160, 800]])
    write_profile(tmp_path / "models.txt", grounds, format="geopsy")
    assert [list(one.vs) for one in read_profiles(tmp_path / "models.txt")] == grounds.vs.tolist()
    assert (tmp_path / "models.txt").read_text().splitlines()[2].split()[2:] == ["150.0", "1900.0"]
    with pytest.raises(InputError, match="holds one profile, not 2"):
        write_profile(tmp_path / "models.txt", grounds, format="model96")
