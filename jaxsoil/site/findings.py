"""What an engineer takes from a ground and its members, as keys of result.json. NumPy only."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxsoil.documents import Document, Plain
from jaxsoil.errors import Notice
from jaxsoil.fields import vp_from
from jaxsoil.parameters.bounds import THINNEST_LAYER
from jaxsoil.profile import Profile
from jaxsoil.reach import sensor_depth
from jaxsoil.site.loading import Site
from jaxsoil.uncertainty import Ensemble, measures, site_class

MEMBER_DIGITS = 4


def findings(
    site: Site,
    document: Document,
    ground: Profile,
    members: Ensemble | None,
    summary: Document | None,
) -> Document:
    """`ground` is the answer, and `summary` is that of the `members`."""
    usable = document["usable"]
    return _estimates(site, ground if usable else None, summary) | {
        "site_class": _site_class(ground, summary) if usable else None,
        "uncertainty": summary and _band(summary, members),
    }


def of_findings(document: Document) -> Iterator[Notice]:
    yield from ()


def stored_profile(given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    fields, kept = _kept(given)
    return {name: values[kept[: values.size]] for name, values in fields.items()}


def _kept(given: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The fields that are stored, of one ground or a batch, and which of its materials."""
    fields = {name: np.asarray(values, float) for name, values in given.items()}
    if "vp" not in fields:
        fields["vp"] = vp_from(fields["vs"], fields["poisson"])
    # A water table on an interface leaves a layer of no thickness.
    kept = np.ones(fields["vs"].shape, bool)
    kept[..., :-1] = fields["thickness"] > 2 * THINNEST_LAYER
    return {n: fields[n] for n in ("thickness", "vs", "vp", "density", "q", "q_exponent")}, kept


def _estimates(site: Site, profile: Profile | None, summary: Document | None) -> Document:
    """Travel time and natural frequency go down to the deepest sensor, or to the half-space."""
    depth = sensor_depth(site.problems[0].data)
    names = ("vs30", "travel_time", "natural_frequency")
    best = dict.fromkeys(names, np.nan)
    if summary is not None:
        best = {name: summary[name]["value"] for name in names}
    elif profile is not None:
        base = np.sum(profile.thickness) if depth is None else depth
        batch = jax.tree.map(lambda field: field[None], profile)
        best = {name: one[0] for name, one in measures.of_profiles(batch, np.array([base])).items()}
    estimates = {
        name: {"value": best[name]} | interval(summary and summary[name]) for name in names
    }
    return estimates | {"base_depth": depth}


def interval(estimate: Document | None) -> Document:
    return {end: estimate[end] if estimate else None for end in ("low", "high")}


def _site_class(profile: Profile, summary: Document | None) -> Document:
    def shares(code: str) -> dict[str, float] | None:
        return (
            summary["site_class"][code]["probabilities"] if summary and summary["members"] else None
        )

    return {
        code: {"value": str(site_class(profile, code)), "probabilities": shares(code)}
        for code in ("eurocode8", "nehrp")
    }


def _band(summary: Document, members: Ensemble) -> Document | None:
    vs = summary["vs"]
    if None in vs["low"]:
        return None
    kept = {key: summary[key] for key in ("members", "varied", "noise")}
    band = {"depth": vs["depth"]} | {f"vs_{k}": vs[k] for k in ("low", "median", "high")}
    return kept | band | {"profiles": _stored_members(members)}


def _stored_members(members: Ensemble) -> list[Document]:
    usable = np.asarray(members.usable)
    fields = {name: np.asarray(one)[usable] for name, one in members.profiles.fields().items()}
    fields, kept = _kept(fields)
    columns = {}
    for name, values in fields.items():
        own = kept[:, : values.shape[1]]
        numbers, ends = _rounded(values[own]), np.cumsum(own.sum(axis=1)).tolist()
        numbers = np.where(np.isfinite(numbers), numbers.astype(object), None).tolist()
        columns[name] = [numbers[a:b] for a, b in itertools.pairwise([0, *ends])]
    return Plain(
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )


def _rounded(values: np.ndarray) -> np.ndarray:
    """To `MEMBER_DIGITS` significant figures, which keeps the file small."""
    size = np.abs(np.where(np.isfinite(values) & (values != 0), values, 1))
    scale = 10 ** np.clip(MEMBER_DIGITS - 1 - np.floor(np.log10(size)), 0, 15)
    return np.round(values * scale) / scale
