"""The model96 and SURF96 files of Computer Programs in Seismology, in km, km/s, g/cm3 and s."""

import math
import re
from collections.abc import Iterator

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.curve import Picks, parse_kind, parse_mode, parse_wave
from jaxsoil.io.escaping import printable, quoted
from jaxsoil.io.model import Layers, Model, build_model
from jaxsoil.io.tables.cells import numbered_rows
from jaxsoil.io.tables.numerals import parse_rows, split_row
from jaxsoil.io.tables.table import name_lines

_KILO = 1000.0
_SETTINGS = ("ISOTROPIC", "KGS", "FLAT EARTH", "1-D", "CONSTANT VELOCITY")
_COLUMNS = ["thickness", "vp", "vs", "density", "qp", "q", "etap", "q_exponent", "frefp", "frefs"]
_HEADER = "H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS"
_HEADER_LINES = 12
# CPS passes over lines 8 to 11. These two keep a ground's Q.
_KEPT = {"q": 9, "q_exponent": 10}
_MOST_ROWS = 200
# Under causal damping, a velocity's relative rise in a decade of frequency is this over Q.
_PER_DECADE = math.log(10) / math.pi
# Above this Q that is less than 0.5%.
_FELT_Q = 150


def is_surf96(lines: list[str]) -> bool:
    return any(re.match(r"[\s\"]*SURF96\W+[RL]\W", line, re.IGNORECASE) for line in lines[:200])


def read_surf96(lines: list[str], source: str) -> list[Picks]:
    groups: dict[tuple[str, ...], list[tuple[int, list[str]]]] = {}
    attenuation = []
    for number, words in numbered_rows([line.upper() for line in lines]):
        if words[0] != "SURF96" or len(words) < 8 or words[2] not in ("C", "U", "G"):
            raise InputError(
                f"{source}, line {number} is not 'SURF96 wave type flag mode period value error'"
            )
        if words[2] == "G":
            attenuation.append(number)
        else:
            groups.setdefault(tuple(words[1:5]), []).append((number, words[5:8]))
    curves = []
    for (wave, kind, flag, mode), rows in groups.items():
        period, velocity, error = parse_rows(rows, ["period", "value", "error"], source)
        at = [line for line, _ in rows]
        where = f"{source}, line {at[0]}"
        picks = Picks(source, 1 / period, velocity * _KILO, error * _KILO, at)
        picks.refuse(~(period > 0), period, "the period must be positive")
        picks.kind, picks.wave = parse_kind(kind, where), parse_wave(wave, where)
        picks.mode = parse_mode(mode, where)
        picks.label = "theoretical" if flag == "T" else ""
        if attenuation:
            message = f"left out {len(attenuation)} attenuation values ({name_lines(attenuation)})"
            picks.note("curve-left-out", message)
        curves.append(picks)
    return curves


def is_model96(lines: list[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    return bool(re.match(r"[\s\"]*MODEL[.,]0?1\b", first, re.IGNORECASE))


def read_model96(lines: list[str], source: str) -> Model:
    start = next(index for index, line in enumerate(lines) if line.strip())
    header = [" ".join(split_row(line)).upper() for line in lines[start : start + _HEADER_LINES]]
    for offset, (found, wanted) in enumerate(zip(header[2:], _SETTINGS, strict=False), 3):
        if found != wanted:
            raise InputError(
                f"{source}, line {start + offset}: only {wanted} models are supported, "
                f"not {quoted(found)}"
            )
    if len(header) < _HEADER_LINES or "VS" not in header[-1]:
        raise InputError(f"{source}, line {start + _HEADER_LINES} should be the columns' header")
    rows = [row for row in numbered_rows(lines) if row[0] > start + _HEADER_LINES]
    if not rows:
        raise InputError(f"{source} has a header but no layers")
    limits.require_at_most(source, len(rows), limits.MAX_LAYERS, "layers")
    fields = dict(zip(_COLUMNS, parse_rows(rows, _COLUMNS, source), strict=True))
    layers = Layers(source, [number for number, _ in rows], fields)
    if np.any(fields["thickness"][:-1] < 0):
        message = "a negative H marks a layer above the reference level; its size is the thickness"
        layers.note("negative-thickness", message)
    fields["thickness"] = np.append(np.abs(fields["thickness"][:-1]), 0)
    for name in _COLUMNS[:4]:
        fields[name] = fields[name] * _KILO
    _settle_q(layers)
    _restore_q(layers, lines, start)
    return build_model(layers, lines[start + 1].strip() or None)


def _settle_q(layers: Layers) -> None:
    """As in CPS, a value below 1 is 1/Q, and a reference frequency of 0 is 1 Hz."""
    fields = layers.fields
    for name in ("q", "qp"):
        fields[name] = np.where(np.abs(fields[name]) < 1, 1 / fields[name], fields[name])
    layers.refuse(~(fields["frefs"] >= 0), "frefs", "must be positive")
    reference = fields.pop("frefs")
    reference = np.where(reference == 0, 1, reference)
    q = np.where(fields["vs"] > 0, fields["q"], np.inf)
    if 0 < (least := q.min()) < _FELT_Q:
        layers.note(
            "causal-q",
            f"the velocities were taken to hold at all frequencies. To CPS they hold at "
            f"{reference[q.argmin()]:g} Hz, and rise by up to {100 * _PER_DECADE / least:.2g}% a "
            "decade because of Q, so its curves will differ",
        )
    fields["q"] = fields["q"] / reference ** fields["q_exponent"]
    del fields["etap"], fields["frefp"]
    layers.drop_qp()


def _restore_q(layers: Layers, lines: list[str], start: int) -> None:
    """The Q that `model96_text` keeps in the header, unless the columns have since got one."""
    rows = [(start + number, split_row(lines[start + number - 1])) for number in _KEPT.values()]
    headings = [[word.lower() for word in words[1:3]] for _, words in rows]
    if headings != [["jaxsoil", name] for name in _KEPT] or np.isfinite(layers.fields["q"]).any():
        return
    if any(len(words) - 3 != len(layers.lines) for _, words in rows):
        layers.note("q-ignored", "the header's Q is for another number of layers, and was not used")
        return
    names = [""] * len(layers.lines)
    q, exponent = parse_rows([(line, words[3:]) for line, words in rows], names, layers.source).T
    layers.fields |= {"q": np.where(q == 0, np.inf, q), "q_exponent": exponent}


def model96_text(model: Model) -> str:
    """QP and QS are 0, which is elastic.

    For any other Q, sregn96 and slegn96 raise each velocity by ln(f / FREF) / (pi Q) of itself, and
    no choice of FREF undoes that at more than one frequency.
    """
    fields = model.complete()
    fields["q"] = np.where(np.isinf(fields["q"]), 0, fields["q"])
    lines = ["MODEL.01", printable(model.name or "jaxsoil profile")[:80], *_SETTINGS]
    lines += ["LINE08 QP and QS are 0 so that CPS keeps these velocities at all frequencies"]
    lines += [f"LINE{at:02} jaxsoil {name} {_in_a_row(fields[name])}" for name, at in _KEPT.items()]
    lines += ["LINE11", _HEADER]
    columns = [np.append(fields["thickness"], 0), fields["vp"], fields["vs"], fields["density"]]
    lines += [f"{_in_a_row(row / _KILO)} 0 0 0 0 1 1" for row in np.transpose(columns)]
    return "\n".join(lines) + "\n"


def model96_losses(model: Model) -> Iterator[str]:
    """What CPS will not get from `model96_text`."""
    if np.isfinite(model.fields.get("q", np.inf)).any():
        yield (
            "model96 cannot hold a Q without CPS shifting the velocities for it, so QP and QS are "
            "0 (elastic), and Q is only in the header, where CPS does not read it"
        )
    if len(model.fields["vs"]) > _MOST_ROWS:
        yield f"CPS reads at most {_MOST_ROWS} layers, unless it was compiled for more"


def _in_a_row(values: np.ndarray) -> str:
    return " ".join(f"{value:.15g}" for value in values)
