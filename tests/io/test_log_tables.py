"""Logs as colleagues keep them: several in a table, with averages and rows for plotting."""

import numpy as np
import pytest

from jaxsoil.errors import InputError
from jaxsoil.io import read_model, read_models
from tests.io.helper import CASES, codes, save, table, workbook

A, B = [(2, 150), (6, 250), (10, 400)], [(3, 170), (5, 260), (9, 420)]
FOUR = [(2, 150), (6, 250), (10, 400), (12, 800)]
NUMBERED = table("Layer,Thickness (m),Vs (m/s)", [(n, *row) for n, row in enumerate(FOUR, 1)])


def ground(model):
    return model.fields["thickness"].tolist(), model.fields["vs"].tolist()


def named(heading, a=A, b=B, names=("BH1", "BH2"), header="h,vs"):
    rows = [(names[0], *row) for row in a] + [(names[1], *row) for row in b]
    return table(f"{heading},{header}", rows)


def ending_open(rows):
    return [*rows[:-1], (0, rows[-1][1])]


def by_bottom(rows):
    return list(zip(np.cumsum([h for h, _ in rows]), [vs for _, vs in rows], strict=True))


TWO = [
    *(
        named(heading)
        for heading in ("Borehole", "BH no.", "site", "Hole ID", "Location", "LOCA_ID", "孔名")
    ),
    named("Borehole").replace("BH1,6", ",6").replace("BH1,10", ",10").replace("BH2,5", ",5"),
    named("Borehole").replace("BH2,3", "BH1,Average,259\nBH2,3") + "Average,17,289\n",
    named("Borehole").replace("BH1,6", "bh 1,6"),
    named("Lokalita", ending_open(A), ending_open(B)),
    named("Point", by_bottom(A), by_bottom(B), header="bottom,vs"),
    table(
        "site,h,vs",
        [
            (n, *r)
            for pair in zip(A, B, strict=True)
            for n, r in zip(("BH1", "BH2"), pair, strict=True)
        ],
    ),
    table("BH1\nh,vs", A) + table("BH2\nh,vs", B),
    table("h,vs\nBH1", A) + table("BH2,", B),
    table("# Borehole: BH1\nh,vs", A) + table("# Borehole: BH2", B),
    table("# name = BH1\nh vs", A, " ") + table("# name = BH2", B, " "),
    workbook(a=[["BH1"], ["h", "vs"], *A, [], ["BH2"], ["h", "vs"], *B]),
]


@pytest.mark.parametrize("content", TWO, ids=range(len(TWO)))
def test_two_boreholes_are_two_models(tmp_path, content):
    path = save(tmp_path, content)
    found = [(one.name, *ground(one)) for one in read_models(path)]
    assert found == [("BH1", [2, 6], [150, 250, 400]), ("BH2", [3, 5], [170, 260, 420])]
    assert ground(read_model(path, model="BH2")) == found[1][1:]
    with pytest.raises(InputError, match=r"holds 2 models.*`model`.*'BH1', 'BH2'"):
        read_model(path)


def test_logs_that_end_open_need_no_names(tmp_path):
    path = save(tmp_path, table("h,vs", ending_open(A)) + table("h,vs", ending_open(B)))
    assert [one.name for one in read_models(path)] == ["1", "2"]


def test_a_fault_in_one_borehole_does_not_hold_up_another(tmp_path):
    path = save(tmp_path, named("Borehole").replace("250", "-250"))
    assert ground(read_model(path, model="BH2")) == ([3, 5], [170, 260, 420])


@pytest.mark.parametrize(
    "content",
    [
        named("Lokalita"),
        named("Name", names="AB"),
        table("h,vs", A) + table("h,vs", B),
        table("h,vs", A) + table("North field", B),
        table("Layer,h,vs", [(n % 3 + 1, *row) for n, row in enumerate(A + B)]),
        table("h,vs", ending_open(A) + B),
        table("top,vs", [(0, 150), (2, 250), (0, 170), (3, 260)]),
        named("Profile", b=[(3, 450), (5, 600)]),
    ],
    ids=range(8),
)
def test_what_may_be_a_second_log_is_asked_about(tmp_path, content):
    with pytest.raises(InputError, match=r"line \d.*borehole"):
        read_models(save(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        (named("Description", names=("sand", "soft clay")), False),
        (named("Borehole", names=("BH1", "BH1")), False),
        (named("Unit", names=("Qal", "Tc")), False),
        (table("h,vs", A) + table("# soft clay", B), True),
        (table("h,vs", A + B[:2]) + table("h,vs", B[2:]), False),
    ],
)
def test_a_reversal_is_still_one_log(tmp_path, content, warned):
    model = read_model(save(tmp_path, content))
    assert (len(model.fields["vs"]), "blocks-differ" in codes(model)) == (6, warned)


@pytest.mark.parametrize(
    "rows",
    [
        "Weighted average,30,367",
        "Time-averaged Vs (top 30 m),30,388",
        '"Vs,30 (m/s)",,388',
        "Avg.,7.5,400",
        "TOTAL DEPTH:,30,",
        "AVS30,30,388",
        "Mittelwert,30,400",
        "Min,2,150\nMax,12,800\nHarmonic mean,30,388\nSite class,,C",
    ],
)
def test_a_row_of_averages_is_no_half_space(tmp_path, rows):
    model = read_model(save(tmp_path, NUMBERED + rows))
    assert ground(model) == ([2, 6, 10], [150, 250, 400, 800]) and "lines-skipped" in codes(model)


@pytest.mark.parametrize(
    "content",
    [
        NUMBERED.replace("\n", "\nAverage,30,388\n", 1),
        table("h,vs,No", [*((*row, n) for n, row in enumerate(FOUR, 1)), (30, 388, "Average")]),
    ],
)
def test_a_summary_may_stand_above_the_layers_or_be_named_last(tmp_path, content):
    assert ground(read_model(save(tmp_path, content))) == ([2, 6, 10], [150, 250, 400, 800])


@pytest.mark.parametrize(
    "content",
    [
        NUMBERED + ",30,367",
        NUMBERED + "Celkem,30,367",
        NUMBERED + "5,30,388",
        table("h,vs", [*FOUR, (30, 513)]),
        table("h,vs", [*FOUR, (7.5, 400)]),
        table("h,vs,remark", [*FOUR, (30, 367, "average")]),
    ],
)
def test_what_may_be_a_summary_is_asked_about(tmp_path, content):
    with pytest.raises(InputError, match="line 6 seems to sum up the layers"):
        read_model(save(tmp_path, content))


@pytest.mark.parametrize("row", ["Rock of average strength,,900", "Granite,30,900", "5,,367"])
def test_a_half_space_under_any_name_is_kept(tmp_path, row):
    assert len(read_model(save(tmp_path, NUMBERED + row)).fields["vs"]) == 5


PLOTTED = "Depth,Thk,Vs\n0.0,,140\n4,4,140\n15,11,230\n33,18,410\n50,17,700\n"


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (PLOTTED, None),
        (PLOTTED, "depth, skip, vs"),
        (PLOTTED, "bottom, skip, vs"),
        (PLOTTED.replace("0.0,,", "0,0,"), None),
        (PLOTTED.replace("0.0,,140", "0,-,-"), None),
    ],
)
def test_a_first_row_for_the_surface_is_no_layer(tmp_path, content, columns):
    model = read_model(save(tmp_path, content), columns=columns)
    assert ground(model) == ([4, 11, 18], [140, 230, 410, 700])
    assert float(model.profile.vs30) == pytest.approx(265.53, abs=0.01)


def test_depths_that_may_be_tops_or_bottoms_are_asked_about(tmp_path):
    path = save(tmp_path, "depth,vs\n0,140\n4,140\n15,230\n33,410\n")
    with pytest.raises(InputError, match="'top' or 'bottom'"):
        read_model(path)
    assert ground(read_model(path, columns="bottom, vs")) == ([4, 11], [140, 230, 410])
    assert ground(read_model(path, columns="top, vs")) == ([4, 11, 18], [140, 140, 230, 410])


@pytest.mark.parametrize(
    "header",
    [
        "Hl,Vp,Vs,Dn,Qp,Qs",
        "THK,P-wave,S-wave,Den,Qp,Qs",
        "Spessore (m),Vp,Vs,Densità,Qp,Qs",
        "Mächtigkeit,Vp,Vs,Dichte,Qp,Qs",
    ],
)
def test_other_programs_headings(tmp_path, header):
    rows = "\n7,420,170,1800,30,15\n16,900,380,1950,40,20\n0,2100,950,2200,120,60\n"
    model = read_model(save(tmp_path, header + rows))
    assert ground(model) == ([7, 16], [170, 380, 950])
    assert [list(model.fields[n]) for n in ("density", "q")] == [[1800, 1950, 2200], [15, 20, 60]]


def test_marks_for_no_data_in_a_log(tmp_path):
    log = "h,vs,vp,rho,q\n4,150,-999,1700,9999\n8,280,900,9999,20\n-999,700,1800,2100,-999\n"
    model = read_model(save(tmp_path, log))
    found = [list(model.fields[name]) for name in ("vp", "density", "q")]
    assert found == [pytest.approx([300, 900, 1800]), [1700, 1900, 2100], [9999, 20, 25]]
    assert {"no-data", "blank-filled"} <= codes(model)
    for real, mark in (("280", "9999"), ("280", "-999.25"), ("\n8", "\n9999")):
        with pytest.raises(InputError, match=r"line 3.*marks no data"):
            read_model(save(tmp_path, log.replace(real, mark)))
    assert "no-data" in codes(read_model(save(tmp_path, "h,vs\n4,150\n8,999\n0,300\n")))


def test_a_layer_that_lacks_a_cell_is_not_taken_for_a_remark(tmp_path):
    with pytest.raises(InputError, match="line 4 has 2 cells"):
        read_model(save(tmp_path, "Name h Vs\nFill 2 150\nClay 6 250\nLimestone 800\n"))


def test_damping_that_may_be_in_percent_is_warned_of(tmp_path):
    model = read_model(save(tmp_path, "h,vs,damping\n4,150,0.5\n0,700,0.4\n"))
    assert "implausible-value" in codes(model)


def test_layers_may_be_numbered_with_a_hash(tmp_path):
    rows = [(f"#{n}", *row) for n, row in enumerate(FOUR, 1)]
    for content in (table("Layer,h,vs", rows), workbook(a=[["Layer", "h", "vs"], *rows])):
        assert ground(read_model(save(tmp_path, content))) == ([2, 6, 10], [150, 250, 400, 800])
    model = read_model(save(tmp_path, NUMBERED.replace("\n2,", "\n#2,")))
    assert len(model.fields["vs"]) == 3 and "lines-skipped" in codes(model)


def test_the_cases_of_logs():
    assert ground(read_model(CASES / "log_avg_row2.csv")) == ([2, 6, 10], [150, 250, 400, 800])
    assert [one.name for one in read_models(CASES / "log_two_holes.csv")] == ["BH1", "BH2"]
