"""A site's unknowns, in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxsoil.fields import FIELDS, NAMES
from jaxsoil.io.validation import joined
from jaxsoil.parameters.bounds import Layout
from jaxsoil.parameters.layered import Parameters

# The label and the unit of the one unknown that is not a field.
WATER_TABLE = ("Depth of the water table", "m")


class Unknown(NamedTuple):
    """One free value. `layer` counts from 0, and is -1 for a value that layers share."""

    field: str
    layer: int
    is_half_space: bool


def unknowns_of(parameters: Parameters) -> list[Unknown]:
    assert isinstance(parameters.layout, Layout)
    half_space = parameters.layout.start["thickness"].size
    places = zip(parameters.unknowns.field, parameters.unknowns.layer.tolist(), strict=True)
    return [
        Unknown(NAMES[field] if field >= 0 else "", layer, layer == half_space)
        for field, layer in places
    ]


def named(parameters: Parameters, chosen: Sequence[Any]) -> str:
    """The unknowns that are `chosen`, such as "Vs of layers 1, 3 and the half-space; Q"."""
    unknowns = [one for one, flag in zip(unknowns_of(parameters), chosen, strict=True) if flag]
    phrases = []
    for field in dict.fromkeys(one.field for one in unknowns):
        own = [one for one in unknowns if one.field == field]
        numbers = [one.layer + 1 for one in own if one.layer >= 0 and not one.is_half_space]
        is_run = len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1
        places = [f"{numbers[0]} to {numbers[-1]}"] if is_run else list(map(str, numbers))
        places += ["the half-space" for one in own if one.is_half_space]
        layers = f"layer{'s' * (len(numbers) > 1)} " if numbers else ""
        label = FIELDS[field].label if field else WATER_TABLE[0]
        phrases.append(label + (f" of {layers}{joined(places)}" if places else ""))
    return "; ".join(phrases)
