"""A ground model from a table: a velocity log, a boring log of N values, or a profile.csv."""

from collections.abc import Iterator

import numpy as np

from jaxsoil.fields import DEFAULTS, WATER_DENSITY, poisson_from, vp_from
from jaxsoil.io.formats.blow_counts import vs_from_blows
from jaxsoil.io.formats.log_depths import read_thickness
from jaxsoil.io.formats.log_rows import counts_layers, logs_in, refuse_summary
from jaxsoil.io.model import Layers, Model, build_model, require_si
from jaxsoil.io.tables.extras import Expected
from jaxsoil.io.tables.headings import recogniser
from jaxsoil.io.tables.no_data import likely_marks
from jaxsoil.io.tables.table import Table, name_lines

_SPEED = r"((_?wave)?_(velocity|speed|vel)|_?wave)"
_NAMES = {
    "thickness": (
        "h(_?l|_?layer)?|th(c?k|ick)?n?|layer_(thickness|thick|thk|height)|dz|層厚",
        "(schicht)?dicke|ma(e?)chtigkeit|epaisseur|espesor|espessura|spessore",
    ),
    "top": ("(depth_|z_?)?(to_|of_)?(top|from)(_depth)?", "上端深度"),
    "bottom": ("(depth_|z_?)?(to_|of_)?(bottom|bot|base|to)(_depth)?", "下端深度"),
    "depth": ("z", "深度", "深さ", "tiefe|profond(eur|ita)|profundidade?"),
    "vs": ("v_s", f"(s|shear){_SPEED}(_vs)?", f"vs{_SPEED}", "beta", "s波速度"),
    "vp": ("v_p", f"(p|compression(al)?){_SPEED}(_vp)?", f"vp{_SPEED}", "alpha", "p波速度"),
    "poisson": ("poissons?_?ratio", "nu", "\u03bd", "pr", "ポアソン比"),
    "density": (
        "rho|\u03c1|dn|dens?|(mass|bulk|wet|total)_density|(total_|bulk_)?unit_(weight|wt)",
        "密度|dichte|densi(dade?|te|ta)",
    ),
    "q": ("q_?s", "q_?0", "quality_factor", "q値"),
    "damping": ("damping_(ratio|factor)", "d_?min", "減衰定数"),
    "q_exponent": ("exponent",),
    "n": ("n_?value", "spt(_?n)?(_value)?", "n_?spt", "blows", "blow_count", "n値"),
    "soil": ("soil_?type", "lithology", "material", "土質", "土質名"),
    "age": ("geological_age", "epoch", "年代", "地質年代"),
    "borehole": (
        "(bore_?hole|bh|hole|boring|well|site|station|sounding)(_?(id|no|nr|number|name|code))?",
        "loca_id|bohrung|sondage|sondaggio|sondeo|孔[名番].*|地点名?",
    ),
}
LOG_TABLE = Expected(
    recogniser(_NAMES),
    of_numbers=True,
    has_subtotals=True,
    row_labels=("half", "base", "bed", "rock"),
)
_DIMENSIONS = {"vs": "velocity", "vp": "velocity", "density": "density"}
# Soil at large strains reaches about this.
_MOST_DAMPING = 0.3
# A Q of 9999 is the usual way to write an elastic layer, and no mark of missing data.
_LEAST_MARKS = {"q": (np.inf, np.inf), "vs": (np.inf,)}


def models_from_table(table: Table, n_relation: str | None, wanted: str | None) -> list[Model]:
    """One for each log, or only the `wanted` one if the table has it."""
    if "vs" not in table and "n" not in table:
        raise table.missing("vs, or for N values")
    logs = logs_in(table)
    if len(logs) == 1:
        name = table.metadata.get("name") or next(iter(logs))
        return [_model(table, n_relation, name)]
    chosen = [wanted] if wanted in logs else logs
    return [_model(table.take(logs[name]), n_relation, name) for name in chosen]


def _model(table: Table, n_relation: str | None, name: str | None) -> Model:
    geometry, thickness, rows = read_thickness(table)
    layers = Layers(table.source, [table.lines[row] for row in rows], {"thickness": thickness})
    if table.unit(geometry[0], "length") is None:
        require_si(layers, "thickness")
    used = [*geometry, *_read_properties(table, rows, layers)]
    vs = layers.fields.setdefault("vs", np.full(len(rows), np.nan))
    if "n" in table and np.isnan(vs).any():
        used += ["n", "soil", "age"]
        middle = np.cumsum(np.append(0, thickness[:-1])) + np.nan_to_num(thickness, posinf=0) / 2
        blank = np.isnan(vs)
        vs[blank] = vs_from_blows(table, rows[blank], middle[blank], n_relation)
    else:
        refuse_summary(table, rows, thickness, vs)
    table.note_unused(one for one in table.columns if one.name in used or counts_layers(one))
    layers.notices += table.notices
    _complete(layers)
    return build_model(layers, name, metadata=table.metadata)


def _read_properties(table: Table, rows: np.ndarray, layers: Layers) -> Iterator[str]:
    """Adds each column to the layers' fields, and gives its name."""
    for name in ("vs", "vp", "poisson", "density", "q", "damping", "q_exponent"):
        if name not in table or (name == "damping" and "q" in layers.fields):
            continue
        yield name
        column, dimension = table.column(name), _DIMENSIONS.get(name, "fraction")
        values = table.measured(column, *_LEAST_MARKS.get(name, (999,)))
        if name == "vs":
            _doubt_marks(table, values, rows)
        if not np.isnan(values).all():
            layers.fields[name] = values[rows] * table.factor(column, dimension)
            if name in _DIMENSIONS and table.unit(column, dimension) is None:
                require_si(layers, name)


def _doubt_marks(table: Table, vs: np.ndarray, rows: np.ndarray) -> None:
    """A layer needs its Vs, and 999 m/s is a real one for rock."""
    if "n" not in table:
        is_mark = np.isnan(vs) & ~np.isnan(table.numbers("vs")) & np.isin(range(len(vs)), rows)
        table.refuse(is_mark, "vs", "needs a velocity, and this marks no data")
    if (doubtful := likely_marks(vs, 999)).any():
        lines = table.lines_of(doubtful)
        table.note("no-data", f"Vs on {lines} looks like a mark for no data, but was used")


def _complete(layers: Layers) -> None:
    """Turns damping into Q, and fills in blanks."""
    fields, vs = layers.fields, layers.fields["vs"]
    if "damping" in fields:
        damping = fields["damping"]
        layers.refuse(
            (damping < 0) | (damping > 0.5), "damping", "it is a fraction unless headed [%]"
        )
        if np.any(damping > _MOST_DAMPING):
            message = (
                f"damping reaches {100 * np.nanmax(damping):g}%; if it is in percent, head it [%]"
            )
            layers.note("implausible-value", message)
        fields["q"] = 1 / (2 * fields.pop("damping"))
    _settle_vp(layers)
    for name, value in (("density", WATER_DENSITY), ("q", np.inf), ("q_exponent", 0)):
        if name in fields:
            # Water has no S waves to damp, so its Q is often blank or 0.
            unset = np.isnan(fields[name]) | (fields[name] == 0)
            fields[name] = np.where((vs == 0) & unset, value, fields[name])
    for name in ("poisson", "density", "q", "q_exponent"):
        if name in fields:
            fields[name] = _fill_blanks(layers, name, fields[name], np.isnan(fields[name]))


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
