"""What the columns of a curve's table mean: by their headings, or else by their numbers."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.fields import FASTEST
from jaxsoil.io.curve import RATIO_KINDS, Mode
from jaxsoil.io.formats.curve_titles import HIGHER_MODE, mode_number, said_by
from jaxsoil.io.tables.extras import Expected
from jaxsoil.io.tables.headings import Heading, as_key
from jaxsoil.io.tables.table import Table

# Slowness in s/m lies below this, and a ratio or a velocity in km/s above it.
MAX_SLOWNESS = 0.1

_VELOCITY = (
    r"v|vel|velo|velocity|velocities|speed|geschwindigkeit|vitesse|velocidade?|velocita|速度"
)
_SIGMA = r"sigma|σ|std|stdev|stddev|std_dev|st_dev|sd|standard_deviation|deviation|dev|標準偏差"  # noqa: RUF001
_ERROR = rf"(1_?)?({_SIGMA})|(standard_|std_?)?err(or)?|uncertainty|unc|±"
_OF = rf"{_VELOCITY}|c|vr|vph|slowness|slow|slo|hv|h_v|hvsr|ratio|amplification"
_SPELLINGS = {
    "frequency": r"f|freq|frq|frequency|frequencies|frequenz|frequence|frecuencia|frequenza|hz|"
    r"周波数|振動数",
    "period": r"t|per|periods?|periode|periodo|周期",
    "wavelength": r"wave_?lengths?|lambda|λ|wl|wellenlange|波長",
    "velocity": _VELOCITY,
    "velocity phase-velocity": r"c|pv|v_?ph(ase)?|c_?ph|phase_?vel(ocity)?|位相速度|"
    r"phasengeschwindigkeit|vitesse_de_phase|velocidad_de_fase|velocita_di_fase",
    "velocity phase-velocity rayleigh": r"[vc]_?r",
    "velocity phase-velocity love": r"[vc]_?l",
    "velocity group-velocity": r"u|[vc]_?g|group_?vel(ocity)?|群速度",
    "velocity load-phase-velocity": r"load_phase_velocity",
    "slowness": r"slowness|slow|slo",
    "ratio": r"ratio|geometric_mean|geo_?mean|amplitude|amp|transfer_function|tf",
    "ratio spectral-ratio": r"spectral_ratio|スペクトル比",
    "ratio amplification": r"amplification(_factor)?|増幅率",
    "ratio hv": r"h_?v(sr)?(_ratio|_spectral_ratio)?",
    "ratio ellipticity": r"ellipticity",
    "value": r"value|mean|average|avg|median|observed",
    "sigma": rf"(({_OF}|additive)_?)?({_ERROR})|({_ERROR})_?(of_)?({_OF})|"
    r"(d|delta)_?([vc]r?|vph|vel)",
    "ln_sigma": rf"(ln|log)_?({_SIGMA})|({_SIGMA})_?(ln|log)",
    "cov": rf"cov|coefficient_of_variation|rel(ative)?_({_ERROR})",
    "factor": r"(deviation_|sigma_)?factor",
    "lower": rf"(({_OF})_?)?(low|lower|min|minimum)(_bound|_limit)?(_({_OF}))?",
    "upper": rf"(({_OF})_?)?(up|upp|upper|high|max|maximum)(_bound|_limit)?(_({_OF}))?",
    "weight": r"weights?",
    "valid": r"valid|usable",
    "kind": r"kind",
    "wave": r"wave(_?type)?|polari[sz]ation",
    "mode": r"modes?(_(number|no|nr|index|order|id))?|n_?mode|overtone(_(number|no))?|モード",
    "model": r"model(_id)?",
    "label": r"label|curve|site|station",
}
_PATTERNS = {name: re.compile(spellings) for name, spellings in _SPELLINGS.items()}
_QUALIFIERS = re.compile(
    r"(?:^|_)(?:(rayleigh|love)(?:_wave)?|(phase|group)|mode_?([0-9]{1,3})|(fundamental)(?:_mode)?"
    r"|([rlm])([0-9]{1,2})|mean|average|avg|median|obs|observed|measured|experimental|picked"
    r"|predicted)(?=_|$)"
)
VALUE_ROLES = ("velocity", "slowness", "ratio", "value")
SPREAD_ROLES = ("sigma", "ln_sigma", "cov", "factor", "lower", "upper")
ABSCISSAE = {"frequency": "frequency", "period": "time", "wavelength": "length"}


class Meaning(NamedTuple):
    """What a heading says. A column's name is these, joined by spaces."""

    role: str
    kind: str | None = None
    wave: str | None = None
    mode: Mode | None = None


def meaning(name: str) -> Meaning:
    role, *words = name.split() or [""]
    kind = wave = mode = None
    for word in words:
        if word == "numbered":
            continue
        if word in ("rayleigh", "love"):
            wave = word
        elif word.isdigit() or word == "unknown":
            mode = "unknown" if word == "unknown" else int(word)
        else:
            kind = word
    return Meaning(role, kind, wave, mode)


def recognise(key: str) -> str | None:
    """The name for a heading such as `love_group_velocity_mode_1`, or None."""
    if name := _look_up(key):
        return name
    key = re.sub(HIGHER_MODE, lambda found: f"mode_{mode_number(found[1] or found[2])}", key)
    words = []
    for wave, speed, mode, fundamental, letter, digits in _QUALIFIERS.findall(key):
        words += [wave or {"r": "rayleigh", "l": "love"}.get(letter, "")]
        words += [speed and f"{speed}-velocity", mode or digits or (fundamental and "0")]
    rest = _QUALIFIERS.sub("", key).strip("_")
    # "Love" or "mode 1" alone heads velocities, but "phase" alone is as often an angle.
    alone = any(word and not word.endswith("velocity") for word in words)
    name = _look_up(rest) if rest else "velocity" if alone else None
    if name is None:
        # Spreadsheets number a heading that repeats.
        numbered = re.fullmatch(r"(\D+?)_?\d\d?", key)
        name = _look_up(numbered[1]) if numbered else None
        return f"{name} numbered" if name in ABSCISSAE else None
    if any(words) and meaning(name).role not in (*VALUE_ROLES, *SPREAD_ROLES, *ABSCISSAE):
        return None
    return " ".join(filter(None, [name, *words]))


def _is_title(headings: list[Heading]) -> bool:
    """Words such as "Fundamental mode" could head two columns, but for the frequency."""
    if any(one.known and meaning(one.name).role in ABSCISSAE for one in headings):
        return False
    said = said_by(text := " ".join(one.text for one in headings))
    return bool(
        {*said.named, *said.hinted} - {"kind"} or {"mode", "in"} & {*as_key(text).split("_")}
    )


# Geopsy 3 leaves its last column without a heading.
CURVE_TABLE = Expected(recognise, of_numbers=True, is_title=_is_title, unheaded=("weight", "valid"))


def _look_up(key: str) -> str | None:
    return next((name for name, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)


def name_by_contents(table: Table, kind: str | None) -> None:
    """Names the columns of a table with no header, where its numbers allow only one reading."""
    columns = [column for column in table.columns if not column.holds_units]
    values = [table.measured(column, 999) for column in columns[:6]]
    # A survey's unit of length says nothing of what the first column is.
    stated = {name: unit for name, unit in table.stated.units.items() if name != "length"}
    names = _infer_names(values, stated | table.units, kind)
    table.notices[:] = [notice for notice in table.notices if notice.code != "no-data"]
    if names is None:
        raise InputError(
            f"{table.source} has no header, and its numbers do not settle what the columns are; "
            f"{advice('columns', 'name them with the `columns` option', 'give it one')}, such as "
            "'frequency, velocity, sigma' or 'period, velocity [km/s]'"
        )
    table.columns = [
        dataclasses.replace(column, heading=name, name=name, known=True)
        for column, name in zip(columns, names, strict=True)
    ]
    message = f"there is no header; the columns were read as {', '.join(names)}"
    table.note("columns-assumed", message + advice("columns", " (set `columns` to change that)"))


def _infer_names(
    values: list[np.ndarray], units: dict[str, str], kind: str | None
) -> list[str] | None:
    if not 2 <= len(values) <= 5:
        return None
    picked = (values[0] > 0) & (values[1] > 0) & np.isfinite(values[0] + values[1])
    if picked.sum() < 2:
        return None
    first, second, *rest = (column[picked] for column in values)
    # Dinver's deviation and weight of 1 lie on either side of a slowness too, but far from it.
    bounded = len(rest) == 2 and bool(
        np.all((rest[0] <= second) & (second <= rest[1]) & (rest[1] < 9 * second))
    )
    if kind in RATIO_KINDS:
        spread = ["lower", "upper"] if bounded else ["ln_sigma"][: len(rest)]
        return ["frequency", "ratio", *spread] if len(spread) == len(rest) else None
    # Velocity falls with frequency, and rises with period or wavelength, which look alike.
    trend = np.mean((np.log(first) - np.log(first).mean()) * np.log(second / second.mean()))
    by_frequency = "frequency" in units
    if "time" in units or "length" in units:
        return None
    if "slowness" in units or ("velocity" not in units and second.max() < MAX_SLOWNESS):
        geopsy = len(rest) > 0 and bool(np.all(rest[0] >= 1))
        spread = ["lower", "upper"] if bounded else ["sigma", "weight", "valid"][: len(rest)]
        return ["frequency", "slowness", *spread] if geopsy or by_frequency or trend > 0 else None
    in_range = "velocity" in units or max(30, first.min()) < second.min() < second.max() < FASTEST
    if not in_range or not (by_frequency or trend < 0):
        return None
    if bounded:
        return ["frequency", "velocity", "lower", "upper"]
    if len(rest) == 1 and not np.any(rest[0] > second / 2):
        # Small whole numbers may as well be mode numbers.
        modes = np.all(rest[0] == np.round(rest[0])) and rest[0].min() <= 1 and rest[0].max() > 0
        return None if modes else ["frequency", "velocity", "sigma"]
    return None if rest else ["frequency", "velocity"]
