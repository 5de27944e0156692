"""The soil profile of a DEEPSOIL input file, whose lines are [KEY]:[value] pairs."""

import re

import numpy as np

from jaxsoil.errors import InputError
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.model import Layers, Model, build_model
from jaxsoil.io.tables.headings import FACTORS
from jaxsoil.io.tables.numerals import parse_numbers

Block = tuple[int, dict[str, str]]

_PAIR = re.compile(r"\[(\w{1,40})\] ?: ?\[([^\[\]]{0,100})\]")
_DIMENSIONS = {"thickness": "length", "vs": "velocity", "density": "density"}
_UNITS = {"METRIC": ("m", "m/s", "kN/m3"), "ENGLISH": ("ft", "ft/s", "lb/ft3")}
# Each field's key in a layer, and any other that the half-space has for it.
_KEYS = {
    "thickness": ("THICKNESS",),
    "vs": ("SHEAR",),
    "density": ("WEIGHT", "UNIT_WEIGHT"),
    "damping": ("SS_DAMP", "DAMPING"),
}
# No soil weighs this many kN/m3, or as few lb/ft3.
_HEAVIEST = 40


def is_deepsoil(lines: list[str]) -> bool:
    return any(re.match(r"\W*\[LAYER\] ?: ?\[1\]", line, re.IGNORECASE) for line in lines[:200])


def read_deepsoil(lines: list[str], source: str) -> Model:
    settings, blocks = _blocks(lines, source)
    *soil, (_, rock) = blocks
    if rock["LAYER"] != "TOP_OF_ROCK":
        raise InputError(f"{source} is cut short: it has no [LAYER]:[TOP_OF_ROCK]")
    if [layer["LAYER"] for _, layer in soil] != [str(n) for n in range(1, len(soil) + 1)]:
        raise InputError(f"{source} holds several profiles, or lacks a layer; give one a file")
    if settings.get("NUM_LAYERS", str(len(soil))) != str(len(soil)):
        raise InputError(
            f"{source} declares {quoted(settings['NUM_LAYERS'])} layers, not {len(soil)}"
        )
    is_rigid = "RIGID" in (rock.get("HALFSPACE"), rock.get("BEDROCK_TYPE")) or "SHEAR" not in rock
    rock["THICKNESS"] = "0"
    blocks = soil if is_rigid else blocks
    layers = Layers(source, [line for line, _ in blocks], {})
    fields = {name: _column(blocks, keys, source) for name, keys in _KEYS.items()}
    layers.fields = fields
    for name, unit in zip(_DIMENSIONS, _units(settings.get("UNITS"), layers), strict=True):
        fields[name] = fields[name] * FACTORS[_DIMENSIONS[name]][unit]
    damping = fields["damping"]
    layers.refuse(~((damping >= 0) & (damping <= 0.5)), "damping", "it must be from 0 to 0.5")
    fields["q"] = 1 / (2 * fields.pop("damping"))
    if is_rigid:
        layers.note("rigid-base", "the base is rigid and has no Vs, so the profile ends above it")
    return build_model(layers)


def _blocks(lines: list[str], source: str) -> tuple[dict[str, str], list[Block]]:
    """Every key's first value in the file, and in each layer with the line where that begins."""
    settings: dict[str, str] = {}
    blocks: list[Block] = []
    for number, line in enumerate(lines, 1):
        for key, value in _PAIR.findall(line.upper()):
            if key == "LAYER":
                blocks.append((number, {}))
                limits.require_at_most(source, len(blocks), limits.MAX_LAYERS, "layers")
            for pairs in (settings, *(pairs for _, pairs in blocks[-1:])):
                pairs.setdefault(key, value.strip())
    return settings, blocks


def _column(blocks: list[Block], keys: tuple[str, ...], source: str) -> np.ndarray:
    cells = [next((pairs[key] for key in keys if key in pairs), "") for _, pairs in blocks]
    mark = "," if any("," in cell for cell in cells) else "."
    return parse_numbers(cells, lambda row: f"{source}, line {blocks[row][0]}, {keys[0]}", mark)


def _units(system: str | None, layers: Layers) -> tuple[str, ...]:
    if system is None:
        system = "ENGLISH" if np.any(layers.fields["density"] > _HEAVIEST) else "METRIC"
        units = ", ".join(_UNITS[system])
        layers.note("unit-assumed", f"no units are given; its weights show them to be {units}")
    if system not in _UNITS:
        raise InputError(f"{layers.source}: [UNITS] is {quoted(system)}, not METRIC or ENGLISH")
    return _UNITS[system]
