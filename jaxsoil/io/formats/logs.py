"""A ground model from a table: a velocity log, a boring log of N values, or a profile.csv."""

import dataclasses
import re

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.fields import DEFAULTS, WATER_DENSITY, poisson_from, vp_from
from jaxsoil.io.escaping import quoted
from jaxsoil.io.model import Layers, Model, build_model, require_si
from jaxsoil.io.tables.headings import as_key, recogniser
from jaxsoil.io.tables.reading import Expected
from jaxsoil.io.tables.table import Table, name_lines

_SPEED = r"(_?wave)?_(velocity|speed|vel)"
_NAMES = {
    "thickness": ("h", "thick", "thk", "layer_thickness", "dz", "層厚", "dicke", "epaisseur"),
    "top": ("(depth_|z_?)?(to_|of_)?(top|from)(_depth)?", "上端深度"),
    "bottom": ("(depth_|z_?)?(to_|of_)?(bottom|bot|base|to)(_depth)?", "下端深度"),
    "depth": ("z", "深度", "深さ", "tiefe", "profondeur"),
    "vs": ("v_s", f"(s|shear){_SPEED}(_vs)?", f"vs{_SPEED}", "beta", "s波速度"),
    "vp": ("v_p", f"(p|compression(al)?){_SPEED}(_vp)?", f"vp{_SPEED}", "alpha", "p波速度"),
    "poisson": ("poissons?_?ratio", "nu", "\u03bd", "pr", "ポアソン比"),
    "density": (
        "rho",
        "\u03c1",
        "dens",
        "(mass|bulk|wet)_density",
        "unit_weight",
        "密度",
        "dichte",
    ),
    "q": ("q_?s", "q_?0", "quality_factor", "q値"),
    "damping": ("damping_(ratio|factor)", "減衰定数"),
    "q_exponent": ("exponent",),
    "n": ("n_?value", "spt(_?n)?(_value)?", "n_?spt", "blows", "blow_count", "n値"),
    "soil": ("soil_?type", "lithology", "material", "土質", "土質名"),
    "age": ("geological_age", "epoch", "年代", "地質年代"),
}
LOG_TABLE = Expected(recogniser(_NAMES), ("vs30",), row_labels=("half", "base", "bed", "rock"))
_DIMENSIONS = {"vs": "velocity", "vp": "velocity", "density": "density"}
_HALF_SPACE = ("half_space", "halfspace", "hs", "bedrock", "base", "infinite")
_RANGE = re.compile(r"([0-9.,]+) ?(?:[-~\u2013\u301c\uff5e]|to) ?([0-9.,]+)?")
# Logs round their depths, so a stated thickness may differ from them by this much, in m.
_DEPTH_TOLERANCE = 0.051
N_RELATIONS = ("japan-road", "ohta-goto")

# Ohta and Goto's classes. Plain sand counts as medium, and silt, loam and peat as clay.
_SOILS = {
    "sandy gravel": r"sandy?_(and_)?gravel|砂礫",
    "fine sand": r"fine_sand|細砂",
    "coarse sand": r"coarse_sand|粗砂",
    "medium sand": r"(medium_)?sand|中?砂(質土)?",
    "gravel": r"gravel|礫(質土)?",
    "clay": r"clay|silt|loam|peat|cohesive|粘土|粘性土|シルト|ローム|腐植土",
}
_AGES = {
    "alluvial": r"alluvi(al|um)|holocene|沖積.*",
    "diluvial": r"diluvi(al|um)|pleistocene|洪積.*",
}


def model_from_table(table: Table, n_relation: str | None) -> Model:
    if "vs" not in table and "n" not in table:
        raise table.missing("vs, or for N values")
    geometry, thickness, rows = _read_thickness(table)
    layers = Layers(table.source, [table.lines[row] for row in rows], {"thickness": thickness})
    fields = layers.fields
    used = list(geometry)
    if table.unit(geometry[0], "length") is None:
        require_si(layers, "thickness")
    for name in ("vs", "vp", "poisson", "density", "q", "damping", "q_exponent"):
        if name in table and not (name == "damping" and "q" in fields):
            used.append(name)
            if np.isnan(table.numbers(name)).all():
                continue
            dimension = _DIMENSIONS.get(name, "fraction")
            fields[name] = table.quantity(name, dimension)[rows]
            if name in _DIMENSIONS and table.unit(name, dimension) is None:
                require_si(layers, name)
    vs = fields.setdefault("vs", np.full(len(rows), np.nan))
    if "n" in table and np.isnan(vs).any():
        used += ["n", "soil", "age"]
        middle = np.cumsum(np.append(0, thickness[:-1])) + np.nan_to_num(thickness, posinf=0) / 2
        blank = np.isnan(vs)
        vs[blank] = vs_from_blows(table, rows[blank], middle[blank], n_relation)
    if "damping" in fields:
        damping = fields["damping"]
        layers.refuse(
            (damping < 0) | (damping > 0.5), "damping", "it is a fraction unless headed [%]"
        )
        fields["q"] = 1 / (2 * fields.pop("damping"))
    table.note_unused([column for column in table.columns if column.name in used])
    layers.notices += table.notices
    _settle_vp(layers)
    for name, value in (("density", WATER_DENSITY), ("q", np.inf), ("q_exponent", 0)):
        if name in fields:
            # Water has no S waves to damp, so its Q is often blank or 0.
            unset = np.isnan(fields[name]) | (fields[name] == 0)
            fields[name] = np.where((vs == 0) & unset, value, fields[name])
    for name in ("poisson", "density", "q", "q_exponent"):
        if name in fields:
            fields[name] = _fill_blanks(layers, name, fields[name], np.isnan(fields[name]))
    return build_model(layers, table.metadata.get("name"), metadata=table.metadata)


def _read_thickness(table: Table) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns used, each layer's thickness (NaN for an open end), and its row in the table."""
    given = {
        name: _lengths(table, name) for name in ("thickness", "top", "bottom") if name in table
    }
    rows = np.arange(len(table))
    if not given:
        if "depth" not in table:
            raise table.missing("thickness, or for top or bottom depth")
        if not _split_ranges(table):
            return ["depth"], *_from_depths(table)
        return _read_thickness(table)
    top, bottom = given.get("top"), given.get("bottom")
    if top is not None:
        table.refuse(top[:1] != 0, "top", "the first layer must begin at 0")
        table.refuse(~(np.diff(top, prepend=-1) > 0), "top", "must lie below the top above it")
    options = [given["thickness"]] if "thickness" in given else []
    if bottom is not None:
        options.append(np.diff(bottom, prepend=0))
        rising = np.append(options[-1][:-1] > 0, not (options[-1][-1] < 0 and bottom[-1] != 0))
        table.refuse(~rising, "bottom", "must lie below the bottom above it")
        options[-1][-1] = max(options[-1][-1], 0)
    if top is not None:
        options.append(np.append(np.diff(top), np.nan))
    for other in options[1:]:
        if (differs := np.abs(other - options[0])[:-1] > _DEPTH_TOLERANCE).any():
            raise InputError(
                f"{table.where(int(np.argmax(differs)))}: the columns {', '.join(given)} disagree "
                "about this layer's thickness; layers may neither overlap nor leave a gap"
            )
    return list(given), options[0], rows


def _split_ranges(table: Table) -> bool:
    """Turns a depth column of ranges, such as 0-4.5, into a top and a bottom column."""
    depth = table.column("depth")
    ranges = [_RANGE.fullmatch(cell) for cell in depth.cells]
    ends = [found.groups("") for found in ranges if found]
    if len(ends) < len(ranges):
        return False
    table.columns.remove(depth)
    for name, cells in zip(("top", "bottom"), zip(*ends, strict=True), strict=True):
        table.columns.append(dataclasses.replace(depth, name=name, cells=cells))
    return True


def _lengths(table: Table, name: str) -> np.ndarray:
    column = table.column(name)
    if as_key(column.cells[-1]) in _HALF_SPACE:
        return table.quantity(dataclasses.replace(column, cells=[*column.cells[:-1], ""]), "length")
    return table.quantity(column, "length")


def _from_depths(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """A column headed only "depth": tops, bottoms, or the corners of a staircase plot."""
    depth, rows = _lengths(table, "depth"), np.arange(len(table))
    steps = np.diff(depth)
    if len(depth) > 3 and depth[0] == 0 and np.all(steps[1::2] == 0) and "vs" in table:
        vs = table.numbers("vs")
        differs = np.repeat(vs[0:-1:2] != vs[1::2], 2)
        table.refuse(differs, "vs", "must be the same at a layer's top and bottom")
        table.note("depths-assumed", "each pair of rows was taken as a layer's top and bottom")
        return np.append(steps, np.nan)[::2], rows[::2]
    table.refuse(np.append(False, steps <= 0), "depth", "must lie below the depth above it")
    if depth[0] == 0:
        table.note("depths-assumed", "the depths begin at 0, and were taken as the layers' tops")
        return np.append(steps, np.nan), rows
    if not np.isfinite(depth[-1]):
        table.note("depths-assumed", "the depths end open, and were taken as the layers' bottoms")
        return np.diff(depth, prepend=0), rows
    raise InputError(
        f"{table.source}: the depths may be the layers' bottoms or points inside them; "
        "if they are bottoms, head the column 'bottom', in the file or with the `columns` option"
    )


def _settle_vp(layers: Layers) -> None:
    """Leaves one of Vp and the Poisson ratio, where a log gives both or mixes them by row."""
    fields = layers.fields
    if "vp" not in fields:
        return
    vs, vp = fields["vs"], fields["vp"]
    poisson = fields.get("poisson", np.full_like(vp, np.nan))
    if np.all(np.abs(vp_from(vs, poisson) / vp - 1) < 1e-12):
        del fields["vp"]
        return
    implied = poisson_from(vs, vp)
    rule = "this row's vp and vs give another; correct one or leave it blank"
    layers.refuse((np.abs(implied - poisson) > 0.02) & (vs > 0) & (vp > vs), "poisson", rule)
    blank = np.isnan(vp)
    layers.refuse(blank & ((poisson <= -1) | (poisson >= 0.5)), "poisson", "it must be below 0.5")
    poisson = _fill_blanks(layers, "poisson", poisson, blank & np.isnan(poisson))
    fields["vp"] = np.where(blank, vp_from(vs, poisson), vp)
    fields.pop("poisson", None)


def _fill_blanks(layers: Layers, name: str, values: np.ndarray, blank: np.ndarray) -> np.ndarray:
    if not blank.any():
        return values

    lines = name_lines([layers.lines[row] for row in np.flatnonzero(blank).tolist()])
    layers.note("blank-filled", f"{name} is blank on {lines}, and was set to {DEFAULTS[name]:.4g}")
    return np.where(blank, DEFAULTS[name], values)


def vs_from_blows(
    table: Table, rows: np.ndarray, depth: np.ndarray, relation: str | None
) -> np.ndarray:
    """Vs in the given rows. A log with an age column takes Ohta and Goto's relation by default."""
    from jaxsoil.physics.n_value import JAPAN_ROAD_SOILS, vs_japan_road, vs_ohta_goto

    n = table.numbers("n")
    needed = np.isin(np.arange(len(table)), rows)
    table.refuse(needed & ~((n >= 0) & np.isfinite(n)), "n", "needs a count of 0 or more, or a vs")
    soils = _classify(table, "soil", rows, _SOILS)
    relation = relation or ("ohta-goto" if "age" in table else "japan-road")
    if relation == "ohta-goto":
        ages = _classify(table, "age", rows, _AGES) if "age" in table else "alluvial"
        vs = vs_ohta_goto(n[rows], depth, soils, ages)
        method = "Ohta and Goto's relation at mid-depth"
        method += "" if "age" in table else ", taking the soil as alluvial"
    else:
        soils = ["clay" if soil == "clay" else "sand" for soil in soils]
        vs = vs_japan_road(n[rows], soils)
        method = "the Japan Road Association's relation"
        highest = [JAPAN_ROAD_SOILS[soil][1] for soil in soils]
        if (outside := (n[rows] < 1) | (n[rows] > highest)).any():
            lines = table.lines_of(np.isin(np.arange(len(table)), rows[outside]))
            table.note("n-out-of-range", f"N on {lines} was held to the range of the relation")
    classes = ", ".join(soils[:12]) + ", ..." * (len(soils) > 12)
    message = f"Vs on {table.lines_of(needed)} is estimated from N by {method} (as {classes})"
    table.note("vs-from-n", message)
    return vs


def _classify(table: Table, name: str, rows: np.ndarray, classes: dict[str, str]) -> list[str]:
    """The last word names the soil, and those before it qualify it: silty sand is a sand."""
    texts = table.text(name)
    found = []
    for row in rows:
        key = re.sub(
            r"_(with|trace|some)_.*|_(soils?|deposits?|layer)$", "", as_key(texts[row][:200])
        )
        match = (
            kind for kind, words in classes.items() if re.search(rf"({words})(y|ey|ly|層)?$", key)
        )
        if (kind := next(match, None)) is None:
            raise InputError(
                f"{table.where(row, name)}: {quoted(texts[row])} is not one of "
                f"{', '.join(classes)}; write the nearest of these, or give this row a vs"
            )
        found.append(kind)
    return found
