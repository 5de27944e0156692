"""Seeded properties: what is written reads back, and a mangled file raises only InputError."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsoil.errors import InputError
from jaxsoil.io import (
    Curve,
    Model,
    read_curves,
    read_model,
    read_models,
    write_curve,
    write_profile,
)
from jaxsoil.io.escaping import printable
from jaxsoil.io.tables.reading import read_table
from jaxsoil.io.writing import csv_text, write_atomic
from tests.io import helper

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
# Three decimals are where a number could be mistaken for a grouped thousand.
positive = st.floats(1e-3, 1e5) | st.integers(1, 10**6).map(lambda n: n / 1000)
words = st.text(st.sampled_from("ab1 ,;|#%!/\"'=+-@.東"), min_size=1, max_size=8).filter(
    lambda text: text == text.strip()
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


def arrays(size, elements=positive):
    return st.lists(elements, min_size=size, max_size=size).map(np.array)


@st.composite
def curves(draw):
    if draw(st.booleans()):
        kinds = st.sampled_from([None, "spectral-ratio", "amplification", "hv"])
        identities = [(draw(kinds), None, None)]
    else:
        identity = st.tuples(
            st.sampled_from(["phase-velocity", "group-velocity"]),
            st.sampled_from(["rayleigh", "love"]),
            st.sampled_from([0, 1, 12, None]),
        )
        identities = draw(st.lists(identity, min_size=1, max_size=3, unique=True))
    made = []
    for identity in identities:
        frequency = sorted(draw(st.sets(positive, min_size=1, max_size=5)))
        values = arrays(len(frequency))
        label = draw(st.just("") | words)
        made.append(
            Curve(frequency, draw(values), draw(st.none() | values), *identity, label=label)
        )
    return made


@pytest.mark.filterwarnings("ignore:no ground has")
@seeded
@given(curves())
def test_curves_read_back_exactly(path, written):
    write_curve(path, written)
    for before, after in zip(written, read_curves(path), strict=True):
        for name in ("frequency", "value", "sigma", "kind", "wave", "mode", "label"):
            np.testing.assert_equal(getattr(after, name), getattr(before, name))


@st.composite
def models(draw):
    size = draw(st.integers(1, 5))
    vs = draw(arrays(size, st.floats(20, 4000)))
    return {
        "thickness": draw(arrays(size - 1, st.floats(0.25, 1e4))),
        "vs": vs,
        "vp": vs * draw(arrays(size, st.floats(1.2, 9))),
        "density": draw(arrays(size, st.floats(1000, 3500))),
        "q": draw(arrays(size, st.floats(1, 1e3) | st.just(np.inf))),
        "q_exponent": draw(arrays(size, st.floats(-1, 1))),
    }


@pytest.mark.parametrize(("format", "tolerance"), [("csv", 0), ("geopsy", 0), ("model96", 1e-14)])
@settings(seeded, max_examples=50)
@given(fields=models())
def test_models_read_back(path, format, tolerance, fields):
    if format == "geopsy":
        del fields["q_exponent"]
    write_profile(path, Model(fields), format)
    read = read_model(path).complete()
    for name, values in fields.items():
        np.testing.assert_allclose(read[name], values, rtol=tolerance, atol=0)


@settings(seeded, max_examples=200)
@given(st.lists(st.tuples(words, words, st.floats(allow_nan=False)), min_size=1, max_size=4))
def test_users_text_reads_back(path, rows):
    write_atomic(path, csv_text(["name", "file", "x"], rows))
    table = read_table(path, dict.fromkeys(["name", "file", "x"], ()))
    assert (
        list(zip(table.text("name"), table.text("file"), table.numbers("x"), strict=True)) == rows
    )


SAMPLES = {
    "table": helper.table(
        "# masked = 1-2\nf (Hz);c;sd;wave;mode", [(*r, "R", 0) for r in helper.ROWS], ";"
    ),
    "bare": helper.table("", delimiter=" "),
    "ratio": "# kind = hv\n# f\tmean\tmin\tmax\tvalid\n1\t4\t2\t8\t1\n2\t3\t2\t4\t1\n",
    "gpdc": helper.GPDC,
    "surf96": helper.SURF96,
    "target": helper.archive(helper.target_xml(3).encode("utf-16")),
    "target xml": helper.target_xml(2),
    "matlab": helper.matlab(False, f=np.array([2.0, 4]), pv=np.array([[300.0, 0], [250, 420]])),
    "workbook": helper.workbook(a=[["f", "c", "sd"], *helper.ROWS]),
    "log": "top,bottom,vs,vp,nu,damping,N,soil\n0,4,,400,,0.05,8,clay\n4,,700,,0.3,0,,rock\n",
    "staircase": "depth vs\n0 150\n4 150\n4 280\n16 280\n",
    "ground models": helper.GROUND_MODELS,
    "model96": helper.MODEL96,
    "holes": "Units: ft, ft/s\nhole,depth,h,vs\nA,0,,140\n,4,4,140\n,9,5,230\nMean,,9,180\n"
    "B,3,3,170\n",
    "titled logs": "BH1\nNo,h,vs\n1,2,150\n2,6,250\n3,0,400\n\nBH2\nNo,h,vs\n1,3,170\n2,9,420\n",
    **{
        path.name: path.read_bytes()[:900]
        for path in sorted(helper.CASES.iterdir())
        if path.suffix != ".xlsx"
    },
    "hvsrpy 2": helper.hvsrpy_2(),
}
PIECES = [
    *b'0 -1 1e999 1e-320 nan inf , ; " # . % ( ) = \xff \x00 \x1b \xc2\xb2'.split(),
    b"\n",
    b" ",
    b"\t",
]


def mangle(content, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        end = at + rng.choice([0, 1, 1, 2, 5, 30, len(content)])
        new = rng.choice([b"", rng.choice(PIECES), rng.randbytes(1), content[at:end] * 2])
        content = content[:at] + new + content[end:]
    return content


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_mangled_file_is_read_soundly_or_refused(path, name, trials=150):
    rng = random.Random(name)
    sample = SAMPLES[name].encode() if isinstance(SAMPLES[name], str) else SAMPLES[name]
    for _ in range(trials):
        content = mangle(sample, rng)
        path.write_bytes(helper.archive(content) if name == "target xml" else content)
        for read in (read_curves, read_models):
            try:
                found = read(path)
            except InputError as error:
                assert str(path) in str(error) == printable(error)
                continue
            for one in found:
                if isinstance(one, Curve):
                    numbers = [one.frequency, one.value, [] if one.sigma is None else one.sigma]
                else:
                    numbers = [one.fields.get(field, []) for field in ("thickness", "vs", "vp")]
                assert all(0 < number < np.inf for number in np.concatenate(numbers))
