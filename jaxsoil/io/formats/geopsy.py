"""Geopsy's ground models, and the curves that its gpdc computes from them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.curve import Picks, reciprocal
from jaxsoil.io.escaping import printable, quoted
from jaxsoil.io.formats.curve_headings import MAX_SLOWNESS
from jaxsoil.io.model import Layers, Model, build_model, require_si
from jaxsoil.io.tables.cells import comment_text, numbered_rows
from jaxsoil.io.tables.headings import FACTORS
from jaxsoil.io.tables.numerals import is_number, parse_rows, split_row

_MODEL = re.compile(r"Layered[\s,;]+model[\s,;]+([^\s:]+):?(?:[\s,;]*value ?= ?(\S+))?", re.I)
_WAVE = re.compile(r"([0-9]{1,6})[\s,;]+(Rayleigh|Love)[\s,;]+(\w+)[\s,;]+mode\(s\)", re.I)
_MODE = re.compile(r"Mode[\s,;]+([0-9]{1,3})$", re.I)
_COLUMNS = ["thickness", "vp", "vs", "density", "qp", "q"]
_DIMENSIONS = {"thickness": "length", "vp": "velocity", "vs": "velocity", "density": "density"}


def is_gpdc(lines: list[str]) -> bool:
    comments = [text for line in lines if "#" in line and (text := comment_text(line))]
    modes = sum(bool(_MODE.match(comment)) for comment in comments)
    # People also put such comments over frequency and velocity.
    row = next(numbered_rows(lines), (0, []))[1] if modes > 1 else []
    is_slowness = len(row) == 2 and bool(re.match(r"0*[.,]0|[\d.,]+e-0*[2-9]", row[1].lower()))
    return is_slowness or any(map(_WAVE.match, comments))


def read_gpdc(lines: list[str], source: str) -> list[Picks]:
    """Each comment sets the model, wave or mode of what follows, so their order is free."""
    blocks: list[tuple[str | None, str | None, int, list[tuple[int, list[str]]]]] = []
    model = wave = rows = None
    for number, line in enumerate(lines, 1):
        if (comment := comment_text(line)) is None:
            if words := split_row(line):
                if rows is None:
                    raise InputError(f"{source}, line {number} is not under a '# Mode' line")
                rows.append((number, words))
        elif found := _MODE.match(comment):
            rows = []
            blocks.append((model, wave, int(found[1]), rows))
            limits.require_at_most(source, len(blocks), limits.MAX_CURVES, "curves")
        elif found := _MODEL.match(comment):
            model, rows = found[1], None
        elif found := _WAVE.match(comment):
            if found[3].lower() != "dispersion":
                raise InputError(f"{source}: Geopsy's {quoted(found[3])} modes are not supported")
            wave, rows = found[2].lower(), None
    curves = []
    for model, wave, mode, rows in blocks:
        frequency, slowness = parse_rows(rows, ["frequency", "slowness"], source)
        at = [line for line, _ in rows]
        velocity = reciprocal(slowness)
        picks = Picks(source, frequency, velocity, None, at, wave=wave, mode=mode, model=model)
        picks.refuse(slowness > MAX_SLOWNESS, slowness, "under '# Mode' stands slowness in s/m")
        curves += [picks] if rows else []
    return curves


def is_ground_model(lines: list[str]) -> bool:
    """A count of layers on its own line, then rows of four or six numbers."""
    rows = numbered_rows(lines)
    first, second = (next(rows, (0, []))[1] for _ in range(2))
    is_count = len(first) == 1 and first[0].isdecimal()
    return is_count and len(second) in (4, 6) and all(map(is_number, second))


def read_ground_models(lines: list[str], source: str, units: dict[str, str]) -> list[Model]:
    models: list[Model] = []
    rows = numbered_rows(lines)
    previous = 0
    for line, words in rows:
        if len(words) != 1 or not re.fullmatch(r"0*[1-9][0-9]{0,8}", words[0]):
            raise InputError(
                f"{source}, line {line} should hold the next model's number of layers; "
                "does the model above have more rows than it declares?"
            )
        count = int(words[0])
        limits.require_at_most(source, count, limits.MAX_LAYERS, "layers")
        limits.require_at_most(source, len(models) + 1, limits.MAX_MODELS, "models")
        own = [row for _, row in zip(range(count), rows, strict=False)]
        if len(own) < count:
            raise InputError(f"{source}, line {line} declares {count} layers; {len(own)} follow")
        names = _COLUMNS[: 6 if len(own[0][1]) > 4 else 4]
        fields = dict(zip(names, parse_rows(own, names, source), strict=True))
        layers = Layers(source, [number for number, _ in own], fields)
        for name, dimension in _DIMENSIONS.items():
            fields[name] = fields[name] * FACTORS[dimension].get(units.get(dimension, ""), 1)
            if dimension not in units:
                require_si(layers, name)
        if "q" in fields:
            fields["q"] = np.where(fields["q"] == 0, np.inf, fields["q"])
            layers.drop_qp()
        titles = (_MODEL.match(comment_text(text) or "") for text in lines[previous:line])
        title = next(filter(None, titles), None)
        name, misfit = title.groups() if title else (None, None)
        models.append(build_model(layers, name, _as_misfit(misfit)))
        previous = own[-1][0]
    return models


def ground_model_text(models: Sequence[Model]) -> str:
    """Some readers take only four columns, so Qp and Qs are added only for a Q that was given."""
    lines = []
    for number, model in enumerate(models):
        name = re.sub(r"[\s:]", "_", printable(model.name or number))
        fields = model.complete()
        columns = [np.append(fields["thickness"], 0), fields["vp"], fields["vs"], fields["density"]]
        if "q" in model.fields:
            columns += [np.where(np.isinf(fields["q"]), 0, fields["q"])] * 2
        lines += [f"# Layered model {name}: value={model.misfit or 0.0!r}", str(len(fields["vs"]))]
        lines += [" ".join(map(repr, row)) for row in np.transpose(columns).tolist()]
    return "\n".join(lines) + "\n"


def _as_misfit(text: str | None) -> float | None:
    try:
        return float((text or "").replace(",", "."))
    except ValueError:
        return None
