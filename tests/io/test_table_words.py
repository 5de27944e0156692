"""Words around a table that change what its numbers mean are read, or asked about."""

import io

import numpy as np
import openpyxl
import pytest

from jaxsoil.errors import InputError, offering
from jaxsoil.io import Curve, read_curve, read_curves, read_model, write_curve
from tests.io.helper import CASES, codes, save, table, workbook

FOOT = 0.3048
FIRST = [(5, 380), (8, 300), (12, 230), (20, 180), (30, 160), (45, 150)]
SECOND = [(7, 520), (10, 470), (14, 400), (22, 330), (32, 280), (47, 240)]
BARE = "Frequency,Velocity"
CURVE = table(BARE, FIRST)


def points(curve):
    return list(zip(curve.frequency.tolist(), curve.value.tolist(), strict=True))


def with_column(heading, cell, rows=FIRST):
    return table(f"{BARE},{heading}", [(*row, cell) for row in rows])


def formatted(number_format, header=("f", "c"), rows=FIRST):
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=[header, *rows])))
    for row in book.active.iter_rows(min_row=2):
        row[-1].number_format = number_format
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


IN_FEET = [
    *(
        f"{statement}\n{CURVE}"
        for statement in (
            "# units = Hz and ft/s",
            "# Units: Hz, feet per second",
            "% UNITS: frequency in Hz; velocity in ft/sec.",
            "Units,ft/s",
            "# Site 4, units are fps",
            "# velocity_unit = ft/s",
            "Phase velocity units: ft s-1",
            "# units = imperial",
            "Unit system: US customary",
            "# [Hz] [ft/s]",
            "# 単位: ft/s",
        )
    ),
    "# velocities in ft/s\n" + table("", FIRST),
    CURVE + "Units: ft/s\n",
    CURVE + "# units = ft/s\n",
    CURVE.replace("\n", "\n# Hz, ft/s\n", 1),
    "# units = Hz, ft/s\n" + table("", FIRST),
    table("No Frequency Velocity\n(Hz) (ft/s)", [(n, *r) for n, r in enumerate(FIRST)], " "),
    with_column("Unit", "ft/s"),
    with_column("Velocity units", "feet/second"),
    with_column("Dim", "fps"),
    table("", [(f, "Hz", v, "ft/s") for f, v in FIRST], " "),
    workbook(notes=[["Units: ft/s"]], picks=[["f", "c"], *FIRST]),
    formatted('0 "ft/s"'),
]


@pytest.mark.parametrize("content", IN_FEET, ids=range(len(IN_FEET)))
def test_a_statement_of_units_is_read(tmp_path, content):
    curve = read_curve(save(tmp_path, content))
    np.testing.assert_allclose(points(curve), np.multiply(FIRST, [1, FOOT]))
    write_curve(tmp_path / "again.csv", curve)
    again = read_curve(tmp_path / "again.csv")
    assert (points(again), codes(again)) == (points(curve), set())


UNIT_IN_DOUBT = [
    ("# units = furlongs per fortnight\n" + CURVE, "not understood"),
    ("# units = Hz and knots\n" + CURVE, "not understood"),
    ("Units: 1000 ft/s\n" + CURVE, "not understood"),
    ("Speeds in mph\n" + CURVE, "not understood"),
    (with_column("Unit", "knots"), "not understood"),
    ("# units = m/s\n# units: ft/s\n" + CURVE, "both m/s and ft/s"),
    ("# units = feet\n" + CURVE, "states ft"),
    ("Geophones every 5 ft\n" + CURVE, "mentions ft"),
    ("Velocity ft/s against frequency\n" + CURVE, "mentions ft/s"),
    (CURVE + "All lengths are in feet.\n", "states ft"),
    (with_column("Depth (ft)", 3), r"'Depth \(ft\)' is in ft"),
    (with_column("Std (ft/s)", 3), "is in ft/s"),
]


@pytest.mark.parametrize(("content", "cause"), UNIT_IN_DOUBT, ids=range(len(UNIT_IN_DOUBT)))
def test_a_unit_in_doubt_is_asked_for(tmp_path, content, cause):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=f"'Velocity' has no unit.*{cause}.*`units`"):
        read_curve(path)
    assert points(read_curve(path, units="m/s")) == FIRST


@pytest.mark.parametrize(
    "content",
    [
        table(f"{BARE},Unit", [(5, 380, "m/s"), (8, 984, "ft/s")]),
        table("f,c (m/s)", FIRST[:3]) + "# units = ft/s\n" + table("", FIRST[3:]),
        table("f,c", FIRST[:3]) + "# from here on in ft/s\n" + table("", FIRST[3:]),
    ],
)
def test_no_option_reads_rows_in_different_units(tmp_path, content):
    for units in (None, "m/s"):
        with pytest.raises(InputError, match="put every row in the same units"):
            read_curve(save(tmp_path, content), units=units)


def test_one_column_in_feet_makes_the_others_ambiguous(tmp_path):
    with pytest.raises(InputError, match=r"'Velocity' has no unit.*'Wavelength \(ft\)'"):
        read_curve(CASES / "e2e_wavelength_ft.csv")
    asked = read_curve(CASES / "e2e_wavelength_ft.csv", units="ft/s")
    np.testing.assert_allclose(
        points(asked), points(read_curve(CASES / "e2e_units_feet.csv")), 2e-3
    )
    with pytest.raises(InputError, match=r"'Vs' has no unit.*'Thickness \(ft\)'"):
        read_model(CASES / "log_ft_vs_bare.csv")
    assert read_model(CASES / "log_ft_vs_bare.csv", units="ft/s").fields["vs"][0] == 490 * FOOT
    for header, units in (
        ("h,Vs (ft/s)", None),
        ("h,Vs", "ft/s"),
        ("h,Vs,Unit weight (pcf)", None),
    ):
        with pytest.raises(InputError, match="'h' has no unit"):
            read_model(save(tmp_path, f"{header}\n7,490\n0,820\n"), units=units)


def test_a_heading_outweighs_a_statement_and_says_so(tmp_path):
    curve = read_curve(save(tmp_path, "# units = ft/s\n" + table("f,c (m/s)", FIRST)))
    assert points(curve) == FIRST and "units-differ" in codes(curve)


def test_a_statement_about_frequency_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match=r"'Frequency' has no unit.*not understood"):
        read_curve(save(tmp_path, "# units = rpm, m/s\n" + CURVE))
    assert len(read_curve(save(tmp_path, "# units = counts\nf,ratio\n1,3\n2,12\n"))) == 2


def test_a_ratio_in_decibels_is_refused(tmp_path):
    with pytest.raises(InputError, match="mentions dB"):
        read_curve(save(tmp_path, "# Units: Hz, dB\nf,ratio\n1,3\n2,12\n"))


@pytest.mark.parametrize(
    ("number_format", "stored"),
    [("0%", 0.05), ('0.0"%"', 5), (r"0\%", 5), ('0 "% of critical"', 0.05), ("0.00_%", 0.05)],
)
def test_only_a_bare_percent_sign_in_a_format_multiplies(tmp_path, number_format, stored):
    content = formatted(number_format, ("h", "vs", "damping"), [(4, 150, stored), (0, 700, stored)])
    assert list(read_model(save(tmp_path, content)).fields["q"]) == [10, 10]


TITLES = {
    ("rayleigh", 0): [
        "Ft. Worth, foot of the hill",
        "Unit 3",
        "Unit: A7",
        "Unit: Alluvium",
        "Hole diameter (inches): 4",
        "Geological unit: clay",
        "Units: SI",
        "Loveland, line L1 by the M1",
        "Glove factory",
        "Fundamental mode",
        "Fundamental mode (higher modes were not picked)",
        "Rayleigh waves; no Love waves were seen",
        "Acquisition mode: 2",
        "Group 2",
    ],
    ("rayleigh", 1): [
        "1st overtone",
        "First higher mode",
        "FIRST HIGHER-ORDER MODE",
        "Overtone 1",
        "Rayleigh M1",
        "Mode no. 1",
        "mode1",
        "1. Obermode",
        "1次高次モード",
    ],
    ("rayleigh", 2): ["Site B: 2nd higher mode", "second overtone"],
    ("love", 0): [
        "Love",
        "Line 2 - Love",
        "Love-wave picks",
        "Wave type: Love",
        "Dallas Love Field, Love waves",
        "Onde de Love",
        "Love-Welle",
        "ラブ波",
    ],
    ("love", 1): ["Love mode 1", "Love_1st_overtone"],
}


@pytest.mark.parametrize(("title", "identity"), [(t, i) for i, own in TITLES.items() for t in own])
def test_a_title_or_a_sheets_name_gives_the_wave_and_mode(tmp_path, title, identity):
    contents = [f"{title}\n{CURVE}", f"# {title}\n{CURVE}", f"# {title}\n" + table("", FIRST, " ")]
    if ":" not in title and len(title) < 32:
        contents.append(workbook(**{title: [["f", "c"], *FIRST]}))
    for content in contents:
        curve = read_curve(save(tmp_path, content))
        assert (curve.kind, curve.wave, curve.mode) == ("phase-velocity", *identity)
        assert points(curve) == FIRST


@pytest.mark.parametrize(
    ("content", "name"),
    [
        *(
            (f"{title}\n{CURVE}", "wave")
            for title in (
                "Dallas Love Field, line 2",
                "Love Creek",
                "Mount Love",
                "Picked by J. Love",
                "Site: Love",
                "Love, Texas",
                "Transverse component",
                "SH waves",
            )
        ),
        *(
            (f"{title}\n{CURVE}", "mode")
            for title in (
                "Higher mode",
                "First mode",
                "2nd mode",
                "First harmonic",
                "1er mode supérieur",
                "Line 2 overtone",
                "Modes: 1st overtone, 2nd overtone",
            )
        ),
        (CURVE + "These are Love waves\n", "wave"),
        (CURVE + "# first overtone\n", "mode"),
        (CURVE.replace("380", "380 # higher mode"), "mode"),
    ],
)
def test_a_title_that_only_hints_is_asked_about(tmp_path, content, name):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=f"add a {name} column.*`{name}` option"):
        read_curve(path)
    answer = {"wave": "love", "mode": 2}[name]
    assert getattr(read_curve(path, **{name: answer}), name) == answer


def test_a_note_that_names_a_mode_in_some_rows_is_asked_about(tmp_path):
    content = table(f"{BARE},Note", [(5, 380, ""), (8, 470, "higher mode")])
    with pytest.raises(InputError, match="'higher mode' under 'Note' tells of a mode"):
        read_curves(save(tmp_path, content))


def test_an_option_that_overrules_a_title_says_so(tmp_path):
    curve = read_curve(save(tmp_path, "Love waves\n" + CURVE), wave="rayleigh")
    assert "title-overruled" in codes(curve)


@pytest.mark.parametrize(
    "name", ["love.csv", "site_mode1.txt", "1011(M1).DC", "group_velocity.csv"]
)
def test_a_files_name_is_not_passed_over(tmp_path, name):
    assert "name-differs" in codes(read_curve(save(tmp_path, CURVE, name)))
    assert "name-differs" not in codes(read_curve(save(tmp_path, CURVE, "rayleigh_mode0_M1.csv")))


def blocks(first, second, header=BARE, delimiter=","):
    return table(f"{first}\n{header}".strip(), FIRST, delimiter) + table(second, SECOND, delimiter)


def beside(header, order=(0, 1, 2, 3)):
    return table(header, [np.take([*a, *b], order) for a, b in zip(FIRST, SECOND, strict=True)])


def labelled(heading, first, second):
    return with_column(heading, first) + table("", [(*row, second) for row in SECOND])


TWO_MODES = [
    blocks("# Fundamental", "# First higher"),
    blocks("# Fundamental", "# First higher", "", " "),
    blocks("Fundamental mode", "1st overtone"),
    blocks("Mode 0", "Mode 1", "", "\t"),
    blocks("Mode 0", "Mode 1", "f c", " "),
    blocks("Mode 0", f"\nMode 1\n{BARE}"),
    blocks("# mode = 0", "# mode = 1"),
    blocks("# Mode 0", "# Mode 1"),
    blocks("# Mode 0", "# Mode 1", "", " "),
    blocks("# Rayleigh 0", "# Rayleigh 1", "", " "),
    blocks(BARE, "Mode 1,", "Mode 0,"),
    blocks("Modes 0 and 1\nMode 0", "Mode 1\nf,c\nHz,m/s", "f,c\nHz,m/s"),
    workbook(a=[["Mode 0"], ["f", "c"], *FIRST, [], ["Mode 1"], ["f", "c"], *SECOND]),
    beside("Frequency,Mode 0,Frequency 1,Mode 1"),
    beside("Frequency,Mode 0,Frequency,Mode 1"),
    beside("f0 (Hz),M0,f1 (Hz),M1"),
    beside("Frequency,Fundamental,Frequency.1,1st higher mode"),
    beside("Mode 0,f,Mode 1,f", (1, 0, 3, 2)),
    beside("f mode 1,f mode 0,c mode 0,c mode 1", (2, 0, 1, 3)),
    labelled("Branch", "fundamental", "1st overtone"),
    labelled("Curve", "Mode 0", "Mode 1"),
    labelled("Mode", "Fundamental", "First higher"),
    labelled("Mode", "0.000e+00", "1.000000000000000000e+00"),
    labelled("Overtone", 0, 1),
]


@pytest.mark.parametrize("content", TWO_MODES, ids=range(len(TWO_MODES)))
def test_two_modes_are_two_curves_however_they_are_laid_out(tmp_path, content):
    path = save(tmp_path, content)
    assert [(one.mode, points(one)) for one in read_curves(path)] == [(0, FIRST), (1, SECOND)]
    assert points(read_curve(path, mode=1)) == SECOND


@pytest.mark.parametrize(
    "content", [blocks("# Rayleigh", "# Love"), labelled("Type", "Rayleigh", "Love")]
)
def test_two_waves_are_two_curves(tmp_path, content):
    found = [(one.wave, points(one)) for one in read_curves(save(tmp_path, content))]
    assert found == [("rayleigh", FIRST), ("love", SECOND)]


@pytest.mark.parametrize(
    "content",
    [
        blocks("", ""),
        blocks("", "\n", "", " "),
        blocks("", BARE),
        blocks("", "# First higher"),
        blocks("# A", "# B"),
        blocks("# M0", "# M1"),
        blocks("Line 1", "Line 2"),
        blocks("", "Period,Velocity"),
        blocks("# Mode 0", "# here it may jump to mode 1"),
        blocks("# Rayleigh mode 1", "# Love"),
        table(BARE, FIRST) + "\n" + table("", SECOND[::-1]),
        labelled("Run", 1, 2),
        table("f,c,n", sorted([(*row, 0) for row in FIRST] + [(*row, 1) for row in SECOND])),
    ],
    ids=range(13),
)
def test_a_second_block_with_no_clear_title_is_asked_about(tmp_path, content):
    with pytest.raises(InputError, match=r"line \d+.*another curve"):
        read_curves(save(tmp_path, content))


def test_an_unknown_column_that_may_be_a_second_abscissa_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="'Second' may belong to the curve on its right"):
        read_curves(save(tmp_path, beside("f,Mode 0,Second,Mode 1")))


@pytest.mark.parametrize(("factor", "warned"), [(1.03, False), (1.1, True)])
def test_repeated_picks_of_one_curve_stay_one_curve(tmp_path, factor, warned):
    again = table("# second shot", [(f + 0.5, factor * v) for f, v in FIRST])
    curve = read_curve(save(tmp_path, CURVE + again))
    assert (len(curve), "blocks-differ" in codes(curve)) == (12, warned)


def test_picks_of_unknown_mode_may_overlap(tmp_path):
    assert len(read_curve(save(tmp_path, blocks("", "")), mode="unknown")) == 12


@pytest.mark.parametrize(
    ("title", "row"),
    [
        *(
            ("", f"3,{mark}")
            for mark in (9999, -999, -9999.0, 99999, -999.25, 999, 32767, 1.70141e38)
        ),
        ("", "-999,-999"),
        ("", "9999,200"),
        ("# nodata = -1\n", "3,-1"),
        ("Missing value: 777\n", "3,777"),
        ("# 8888 means no pick\n", "3,8888"),
    ],
)
def test_a_mark_for_no_data_is_left_out_with_a_warning(tmp_path, title, row):
    for content in (CURVE + row, CURVE.replace("\n", f"\n{row}\n", 1), table("", FIRST) + row):
        curve = read_curve(save(tmp_path, title + content))
        assert points(curve) == FIRST and "no-data" in codes(curve)


def test_nines_among_their_like_are_a_velocity(tmp_path):
    curve = read_curve(save(tmp_path, "f,c\n2,1100\n3,999\n5,700\n30,120\n40,99.9\n"))
    assert len(curve) == 5 and "no-data" not in codes(curve)


def test_a_real_run_of_nines_reads_back(tmp_path):
    write_curve(tmp_path / "a.csv", Curve([1, 2, 3], [1.0, 999, 2], kind="hv"))
    assert list(read_curve(tmp_path / "a.csv").value) == [1, 999, 2]


def test_a_sigma_marked_as_missing_is_filled_in(tmp_path):
    curve = read_curve(save(tmp_path, "f,c,sigma\n5,400,-999\n10,200,10\n"))
    assert list(curve.sigma) == [20, 10]


@pytest.mark.parametrize("row", ["Mean,233", "Weighted average:,233", "Vs30 (m/s),250", "Max,380"])
def test_a_curves_summary_is_no_pick(tmp_path, row):
    curve = read_curve(save(tmp_path, f"{CURVE}{row}\n"))
    assert points(curve) == FIRST and "lines-skipped" in codes(curve)


def test_words_beside_the_picks_cost_none_of_them(tmp_path):
    notes = ["mean of 3", "weak", "max", "", "avg", "mean of 2"]
    rows = [(note, *row) for note, row in zip(notes, FIRST, strict=True)]
    for content in (
        table("note,f,c", rows) + "Checked on site\n",
        "Minimum wavelength 2 m\n" + CURVE.replace(",", ";"),
    ):
        assert points(read_curve(save(tmp_path, content))) == FIRST


def test_a_curve_may_be_labelled_mean(tmp_path):
    content = table("curve,f,c", [("mean", *row) for row in FIRST])
    assert points(read_curve(save(tmp_path, content))) == FIRST


def test_an_option_is_advised_only_where_it_can_be_set(tmp_path):
    for content, _ in [*UNIT_IN_DOUBT, ("a,b\n1,2\n", ""), ("Love Creek\n" + CURVE, "")]:
        with offering(()), pytest.raises(InputError) as refusal:
            read_curve(save(tmp_path, content))
        assert "`" not in str(refusal.value)


def test_the_cases_of_curves():
    def read(name):
        return [(one.wave, one.mode, points(one)) for one in read_curves(CASES / name)]

    higher = [520, 470, 400, 330, 280, 240]
    assert read("side_by_side_named.csv")[1][2] == [
        *zip([15, 18, 22, 30, 40, 55], higher, strict=True)
    ]
    assert read("title_1st_overtone.csv")[0][:2] == ("rayleigh", 1)
    assert read("sheet_love.xlsx") == [("love", 1, FIRST)]
    assert read("two_blocks.txt") == [("rayleigh", 0, FIRST), ("rayleigh", 1, SECOND)]
    assert read("nodata_999.csv") == [("rayleigh", 0, FIRST[1:])]
    with pytest.raises(InputError, match="Love Field line 2' leaves its wave in doubt"):
        read("title_love_field.csv")
