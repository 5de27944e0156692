"""One curve, saved in every way that people save it, reads the same or says why it cannot."""

import pytest

from jaxsoil.errors import InputError
from jaxsoil.io import read_curve, read_curves
from tests.io.helper import (
    CLEAN,
    HEADER,
    ROWS,
    assert_is_the_curve,
    codes,
    dinver_deviation,
    save,
    table,
    workbook,
)

SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
JAPANESE = table("周波数(Hz),位相速度(m/s),標準偏差")
WIDE = str.maketrans("0123456789.", "".join(map(chr, [*range(0xFF10, 0xFF1A), 0xFF0E])))


def rows(convert):
    return [convert(*row) for row in ROWS]


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and spaces": SEMICOLONS.replace(";", " "),
    "decimal commas and spaces, no header": table("", delimiter=" ").replace(".", ","),
    "decimal commas under a title with a comma": "Site, north\n" + SEMICOLONS,
    "more titles than rows": "A line of the program's settings\n" * 12 + CLEAN,
    "more titles than rows, no header": "A line of settings\n" * 12 + table("", delimiter=";"),
    "quoted decimal commas": table(
        HEADER, rows(lambda *r: [f'"{x}"'.replace(".", ",") for x in r])
    ),
    "grouped thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "grouped with points": SEMICOLONS.replace("1250,5", "1.250,5"),
    "grouped with spaces": SEMICOLONS.replace("1250,5", "1\u202f250,5"),
    "excel hint": "sep=;\n" + SEMICOLONS,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": table("Fréquence (Hz),Vitesse (m/s),± (m/s)").encode("cp1252"),
    "shift-jis": JAPANESE.encode("cp932"),
    "full-width digits": table(HEADER, rows(lambda *r: [str(x).translate(WIDE) for x in r])),
    "titles": "Site A, line 2, 2024\n\nPicked by hand; checked\n" + CLEAN,
    "date above": "2024 6 30 12\n" + CLEAN.replace(",", " "),
    "titles and no header": "Site: A B\nSample count = 4\n" + table("", delimiter=" "),
    "count above": "4\n" + CLEAN,
    "padded titles": "Site A;;\n;;\n" + SEMICOLONS + ";;\n;;\n",
    "comments": "% made in MATLAB\n" + CLEAN.replace("\n5.0", "\n# noisy here\n\n5.0"),
    "remark on a row": CLEAN.replace("7.5\n", "7.5  # last pick\n"),
    "footer": CLEAN + "\nExported by the picker\n",
    "total": table("pick," + HEADER, rows(lambda *r: ["a", *r])) + "Total,59.75,2531.25,126\n",
    "repeated header": table(HEADER, ROWS[:2]) + table(HEADER, ROWS[2:]),
    "markdown": "|f|velocity|sd|\n|---|---|---|\n" + table("", rows(lambda *r: ["", *r, ""]), "|"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "commented header": table("#Frequency,Velocity,Velstd"),
    "commented header, spaces": table("# f [Hz] phase velocity [m/s] std dev", delimiter=" "),
    "spaced header": table("Frequency (Hz) Phase velocity (m/s) Std (m/s)", delimiter=" "),
    "aligned with tabs": table("Frequency\tVelocity\tSigma", delimiter="\t\t"),
    "row of units": table(
        "Frequency,Velocity,Std\n(Hz),(km/s),(m/s)", rows(lambda f, v, s: (f, v / 1e3, s))
    ),
    "units in words": table("Frequency Hz,Velocity M S,Sigma in m/s"),
    "units in cells": table(
        "f,c,sigma", rows(lambda f, v, s: (f"{f} Hz", f"{v / 1e3} km/s", "5%"))
    ),
    "units in a comment": table(
        "# units = km/s\nf,c,sigma", rows(lambda f, v, s: (f, v / 1e3, s / 1e3))
    ),
    "order and case": table(
        "SIGMA,Note,VELOCITY,FREQ", rows(lambda f, v, s: (s, "a b", v, f))[::-1]
    ),
    "no-break space in one label": table(
        HEADER + ",site", [(*ROWS[0], "North\u00a0field"), *((*r, "North field") for r in ROWS[1:])]
    ),
    "numbered rows": table("#," + HEADER, [(n, *row) for n, row in enumerate(ROWS)]),
    "data frame index": table("," + HEADER, [(n, *row) for n, row in enumerate(ROWS)]),
    "fortran": table(HEADER, rows(lambda *r: [f"{x:.9E}".replace("E", "D") for x in r])),
    "period and km/s": table(
        "T (s),c (km/s),error", rows(lambda f, v, s: (1 / f, v / 1e3, s / 1e3))
    ),
    "feet": table("f,v [ft/sec],cov", rows(lambda f, v, s: (f, v / 0.3048, 0.05))),
    "wavelength and bounds": table(
        "λ [m],mean [m/s],low,up", rows(lambda f, v, s: (v / f, v, v - s, v + s))
    ),
    "percent": table("f,velocity,std (%)", rows(lambda f, v, s: (f, v, 5))),
    "slowness in s/km": table(
        "f,slowness (s/km),std", rows(lambda f, v, s: (f, 1e3 / v, 1e3 * dinver_deviation(v, s, 2)))
    ),
    "no header": table(""),
    "title but no header": table("Velocity vs frequency", delimiter=" "),
    "dinver 2, no header": table(
        "", rows(lambda f, v, s: (f, 1 / v, dinver_deviation(v, s, 2), 1)), " "
    ),
    "dinver 3, no header": table(
        "", rows(lambda f, v, s: (f, 1 / v, dinver_deviation(v, s, 3))), "\t"
    ),
    "dinver 3": table(
        "# | Frequency (Hz) | Slowness (s/m) | Stddev | Weight |",
        [
            *rows(lambda f, v, s: (f, 1 / v, dinver_deviation(v, s, 3), 1, 1)),
            (50, 0.01, 1.05, 1, 0),
        ],
        " ",
    ),
    "no pick": CLEAN + "50,0,0\n60,,\n70,nan,nan\n",
    "workbook": workbook(
        notes=[["Read me"]],
        picks=[["Site A"], [], [None, "f", "c", "sd"], *[(None, *r) for r in ROWS]],
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(tmp_path, content):
    assert_is_the_curve(read_curve(save(tmp_path, content)))


SETTLED = {
    "km/s": (table("f,c,sd", rows(lambda f, v, s: (f, v / 1e3, s / 1e3))), {"units": "km/s"}),
    "periods": (
        table("", rows(lambda f, v, s: (1 / f, v, s))),
        {"columns": "period, velocity, sigma"},
    ),
    "wavelengths": (
        table("", rows(lambda f, v, s: (v / f, v, s))),
        {"columns": ["wavelength", "c", "sigma"]},
    ),
    "swapped": (
        table("", rows(lambda f, v, s: (v, f, s))),
        {"columns": "velocity, frequency, sigma"},
    ),
    "foreign": (
        table("częstość,prędkość (km/s),błąd", rows(lambda f, v, s: (f, v / 1e3, s / 1e3))),
        {"columns": "f, c, sigma"},
    ),
    "two velocities": (
        table("f,v,velocity,sd", rows(lambda f, v, s: (f, 1, v, s))),
        {"columns": "f, skip, v, sd"},
    ),
    "fraction": (table("f,v,sigma", rows(lambda f, v, s: (f, v, 0.05))), {"columns": "f, v, cov"}),
    "bare mean": (table("f,mean,sd"), {"kind": "phase-velocity"}),
    "two sheets": (workbook(a=[["f", "c"], [1, 200]], b=[["f", "c", "sd"], *ROWS]), {"sheet": "B"}),
    "unit in a title": ("Spacing in ft, speed (ft/s)\n" + table("f,c,sd"), {"units": "m/s"}),
    "vs for velocity": (table("frequency,Vs,sigma"), {"columns": "f, c, sigma"}),
    "two waves": ("Love and Rayleigh survey\n" + CLEAN, {"wave": "love"}),
}


@pytest.mark.parametrize(("content", "options"), SETTLED.values(), ids=SETTLED)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, options):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=rf"input\.txt.*`{next(iter(options))}`"):
        read_curve(path)
    assert_is_the_curve(read_curve(path, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "header but no rows"),
        (CLEAN.replace("820.0", "82O"), "line 3, column 'velocity_m_s': '82O' is not a number"),
        (CLEAN.replace("820.0", "8_20"), "'8_20' is not a number"),
        (CLEAN.replace("820.0", "-820"), "line 3.*must be positive"),
        (CLEAN.replace("\n5.0", "\n"), "line 3, column 'frequency_hz'.*a blank"),
        (CLEAN.replace("41.0", "-41"), "line 3.*cannot be negative"),
        (CLEAN.replace(".", ","), "line 2 has 6 cells under 3 headings"),
        (CLEAN.replace("820.0,", "").replace(",", " "), "line 3 has 2 cells"),
        (CLEAN.replace("\n5.0", "\n# Love\n5.0"), "line 3.*another curve"),
        (CLEAN.replace("velocity_m_s", "velocity (knots)"), "'knots' is not one of m/s"),
        ("f,c,mode\n1,200,0\n2,190,\n", "line 3.*'unknown'"),
        ("f,c,wave\n1,200,P\n", "line 2: wave must be"),
        ("f,c\n1,0\n2,0\n", "no usable point"),
        ("f,c,min,max\n1,200,210,220\n", "between its lower and upper"),
        ("1 300 0\n2 200 0\n3 400 1\n4 100 1\n", "no header"),
        ("Channel 1\tChannel 2\tChannel 3\n1\t2\t3\n", "shot gather, not a curve.*jaxsoil pick"),
        (b"\x55\x3a\x01\x00\x80\x10", "shot gather, not a curve.*jaxsoil pick"),
        (b"\xd0\xcf\x11\xe0\0\0", "save it as .xlsx"),
        (workbook(a=[["f", "c"], [1, "=B1*2"]]), "cell B2: the formula has no stored value"),
    ],
    ids=range(20),
)
def test_bad_input_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"input\.txt.*{message}"):
        read_curves(save(tmp_path, content))


@pytest.mark.parametrize(
    ("case", "code"),
    [
        ("no pick", "no-pick"),
        ("dinver 3", "invalid-points"),
        ("no header", "columns-assumed"),
        ("commented header", "unit-assumed"),
        ("titles", "lines-skipped"),
        ("footer", "lines-skipped"),
        ("total", "lines-skipped"),
        ("order and case", "columns-ignored"),
        ("wavelength and bounds", "bounds-as-sigma"),
        ("workbook", "sheet-chosen"),
    ],
)
def test_nothing_is_dropped_or_assumed_in_silence(tmp_path, case, code):
    assert code in codes(read_curve(save(tmp_path, SAME[case])))
