"""The files of ParkSEIS, Grilla, hvsrpy, KiK-net and DEEPSOIL, however they were saved since."""

import gzip
import io
import re
import zipfile

import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.io import read_curve, read_curves, read_model, read_models
from tests.io.helper import CASES, CLEAN, assert_is_the_curve, codes, hvsrpy_2, matlab, save

FOOT, GRAVITY = 0.3048, 9.80665
PARKSEIS, GRILLA, HVSRPY, KIKNET, DEEPSOIL = (
    (CASES / name).read_text(encoding="utf-8")
    for name in ("parkseis.dc", "grilla.asc", "hvsrpy.hv", "kiknet_soil.txt", "deepsoil.dp")
)


def peak(curve):
    return curve.frequency[np.argmax(curve.value)], curve.value.max()


def test_parkseis(tmp_path):
    curve = read_curve(CASES / "parkseis.dc")
    assert list(curve.frequency) == [5, 8, 12, 20, 30, 45] and curve.sigma is None
    assert list(curve.value) == [380, 300, 230, 180, 160, 150]
    for feet in (
        re.sub("PHSLabel.*", "", PARKSEIS).replace("meter", "feet"),
        re.sub("Distance Unit.*", "", PARKSEIS).replace("m/sec", "ft/sec"),
    ):
        np.testing.assert_allclose(read_curve(save(tmp_path, feet)).value, FOOT * curve.value)
    assert "count-differs" in codes(read_curve(save(tmp_path, PARKSEIS.replace("\t6", "\t7"))))


def test_grilla():
    curve = read_curve(CASES / "grilla.asc")
    assert (curve.kind, len(curve), peak(curve)) == ("hv", 158, pytest.approx((1.75, 4.17), 1e-3))
    np.testing.assert_allclose(curve.sigma, 0.2, rtol=1e-6)


def test_hvsrpy_1():
    curve = read_curve(CASES / "hvsrpy.hv")
    assert (curve.kind, len(curve), peak(curve)) == ("hv", 60, (1.1308, 3.6772))
    np.testing.assert_allclose(curve.sigma, np.log(1.3), rtol=1e-3)
    assert curve.metadata == {"horizontals": "geometric-mean", "window": "50.0", "windows": "27"}


@pytest.mark.parametrize(
    ("options", "sigma"),
    [
        ({}, 0.25),
        ({"distribution": "normal"}, [0.2, 0.05, 0.5]),
        ({"windows": 2000}, 0.25),
    ],
)
def test_hvsrpy_2_gives_its_mean_and_not_a_window(tmp_path, options, sigma):
    curve = read_curve(save(tmp_path, hvsrpy_2(**options)))
    assert list(curve.value) == [1.25, 5, 0.5]
    np.testing.assert_allclose(curve.sigma, sigma)
    assert (curve.metadata["horizontals"], curve.numbers("smoothing")) == ("total-energy", (40,))
    assert curve.numbers("windows") == (options.get("windows", 3) - 1,)


def test_hvsrpy_2_is_averaged_over_its_azimuths(tmp_path):
    """The file's own mean, 9, is that of the last azimuth."""
    windows = [f"azimuth {angle} deg | hvsr curve {n}" for angle in (0, 90) for n in (1, 2)]
    header = ",".join(
        ["frequency (Hz)", *windows, "mean curve (lognormal)", "mean curve std (lognormal)"]
    )
    masks = '# "valid_window_boolean_masks": [[true, true], [false, true]]\n'
    curve = read_curve(save(tmp_path, f"{masks}# {header}\n1.0,2,8,50,9,9,0\n2.0,1,1,50,1,1,0\n"))
    np.testing.assert_allclose(curve.value, [6, 1])


def test_kiknet(tmp_path):
    model = read_model(CASES / "kiknet_soil.txt")
    assert {name: list(values) for name, values in model.fields.items()} == {
        "thickness": [3, 9, 26],
        "vs": [130, 240, 520, 1350],
        "vp": [400, 1450, 1900, 3000],
    }
    assert float(model.profile.vs30) == pytest.approx(315.15, abs=0.01)
    assert codes(model) == set()
    # A few stations give km/s under this heading.
    in_km = re.sub(r"(\d{3,4})\.00", lambda found: f"{int(found[1]) / 1000:.2f}", KIKNET)
    assert "implausible-value" in codes(read_model(save(tmp_path, in_km)))


def test_deepsoil(tmp_path):
    fields = read_model(CASES / "deepsoil.dp").fields
    assert (list(fields["thickness"]), list(fields["vs"])) == ([4, 11], [150, 290, 900])
    np.testing.assert_allclose(fields["density"] * GRAVITY, [17_500, 19_000, 22_000])
    np.testing.assert_allclose(fields["q"], [20, 20, 50])
    soil = DEEPSOIL[: DEEPSOIL.index("    [BEDROCK")] + "\t[OUTPUT]:[TRUE]\n"
    english = re.sub(r"WEIGHT\]:\[[\d.]+", "WEIGHT]:[120", soil)
    english += "[HALFSPACE]:[ELASTIC] [UNIT_WEIGHT]:[140] [SHEAR]:[2500] [DAMPING]:[0.02]\n"
    for units in ("[RS_DAMPING]:[0.05]\n[UNITS]:[ENGLISH]\n", ""):
        fields = read_model(save(tmp_path, english + units)).fields
        np.testing.assert_allclose(fields["vs"], np.multiply([150, 290, 2500], FOOT))
        np.testing.assert_allclose(fields["density"], [1922.2, 1922.2, 2242.6], rtol=1e-4)
    rigid = read_model(save(tmp_path, soil + "[HALFSPACE]:[RIGID]\n"))
    assert (list(rigid.fields["vs"]), rigid.bottom) == ([150, 290], 15)
    assert "rigid-base" in codes(rigid)


def rows_with(delimiter, decimal="."):
    def convert(line):
        if not re.match(r"\s*(DATA|\d)", line):
            return line
        return delimiter.join(re.findall(r"[^\s,]+", line.replace(".", "\0"))).replace(
            "\0", decimal
        )

    return lambda text: "\n".join(map(convert, text.split("\n")))


RESAVED = {
    "tabs": rows_with("\t"),
    "spaces": rows_with("   "),
    "commas": rows_with(","),
    "semicolons": rows_with(";"),
    "decimal commas": rows_with(";", ","),
    "decimal commas and tabs": rows_with("\t", ","),
    "upper case": str.upper,
    "lower case": str.lower,
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows-1252": lambda text: f"# Forêt de Sénart\n{text}".encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SAMPLES = {
    "parkseis": PARKSEIS,
    "grilla": GRILLA,
    "hvsrpy 1": HVSRPY,
    "hvsrpy 2": hvsrpy_2(),
    "kiknet": KIKNET,
    "deepsoil": DEEPSOIL,
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_each_reads_the_same_however_it_was_saved(tmp_path, name, resave):
    def read(content):
        if name in ("kiknet", "deepsoil"):
            return dict(read_model(save(tmp_path, content)).fields)
        curve = read_curve(save(tmp_path, content))
        return curve.kind, curve.frequency, curve.value, curve.sigma

    np.testing.assert_equal(read(resave(SAMPLES[name])), read(SAMPLES[name]))


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_curves, PARKSEIS[: PARKSEIS.index("DATA\t30")], "cut short"),
        (read_curves, PARKSEIS * 2, "2 ParkSEIS curves"),
        (read_curves, PARKSEIS.replace("meter", "feet"), "both 'm/s' and 'ft/s'"),
        (read_curves, hvsrpy_2()[:-60], "line 17 has 4 values, but needs 6"),
        (read_models, DEEPSOIL[: DEEPSOIL.index("[LAYER]:[TOP")], "cut short"),
        (read_models, DEEPSOIL.replace("LAYERS]:[2]", "LAYERS]:[3]"), "declares '3' layers"),
        (read_models, DEEPSOIL * 2, "several profiles"),
        (read_models, DEEPSOIL + "[UNITS]:[CGS]", "not METRIC or ENGLISH"),
        (read_models, PARKSEIS, "holds a curve, not a ground model"),
        (read_curves, DEEPSOIL, "holds a ground model, not a curve"),
        (
            read_curves,
            '<picks>\n<pick f="5" c="300"/>',
            "neither a table of numbers nor in a format",
        ),
        (read_curves, gzip.compress(CLEAN.encode())[:-12], "gzip, but is damaged"),
        (read_curves, b"%PDF-1.7\n", "a PDF document"),
        (read_models, b"\xfd7zXZ\0", "compressed; unpack it first"),
    ],
    ids=range(14),
)
def test_a_refusal_names_the_true_cause(tmp_path, read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, content))


def test_a_zip_archive_is_not_called_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "picks.zip", "w") as archive:
        archive.writestr("picks.csv", CLEAN)
    with pytest.raises(InputError, match="a ZIP archive; unpack it first"):
        read_curves(tmp_path / "picks.zip")


@pytest.mark.slow
def test_matlab_arrays_under_other_names(tmp_path):
    rows = np.loadtxt(io.StringIO(CLEAN), delimiter=",", skiprows=1)
    vectors = dict(zip("xyz", rows.T, strict=True))
    for arrays in ({"data": rows}, {"data": rows.T, "count": 4}, vectors):
        assert_is_the_curve(read_curve(save(tmp_path, matlab(**arrays)), columns="f, c, sigma"))
    assert_is_the_curve(read_curve(save(tmp_path, matlab(data=rows))))
