"""A result's ground and members as soil columns for a site-response analysis. No JAX.

The first columns of a table are those of pystrata's `Profile.from_dataframe`.
"""

import math
import numbers
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxsoil.documents import Document, result_kind, water_depth
from jaxsoil.errors import InputError
from jaxsoil.io.escaping import printable
from jaxsoil.io.text import PathLike
from jaxsoil.io.validation import joined
from jaxsoil.io.writing import csv_text, write_together
from jaxsoil.methods.registry import kind_named
from jaxsoil.plausible import implausible
from jaxsoil.records.borehole import GRAVITY

TYPICAL, NOTES = "typical.csv", "assumed.txt"
USUAL_MEMBERS = 30
# In percent. Laboratory tests at small strain seldom give more.
_HIGH_DAMPING = 5

# Each field of a profile, and the column that is made from it.
_COLUMNS = {"thickness": "thickness", "vs": "vel_shear", "density": "unit_wt", "q": "damping"}
_WORDS = {"thickness": "Thickness", "vs": "Vs", "density": "Unit weight", "q": "Damping"}
_HEADER = ("name", *_COLUMNS.values(), "top", "damping_frequency", "assumed", "below_reach")
_MEMBER = re.compile(r"member_\d{3,}\.csv")


def write_soil_columns(
    folder: PathLike,
    document: Document,
    *,
    members: int | None = None,
    frequency: float | None = None,
) -> list[Path]:
    """Writes a result's ground and some of its members as tables for a site-response analysis.

    pystrata runs each as it is: `pystrata.site.Profile.from_dataframe(pandas.read_csv(path))`. A
    row has a `name`, a `thickness` in m (0 for the half-space), `vel_shear` in m/s, `unit_wt` in
    kN/m³ and `damping` as a ratio, 1 / (2 Q(f)). Then come its `top` in m, the `damping_frequency`
    in Hz, which of its values were `assumed` and not found, and whether it lies `below_reach` of
    the data. Water on top is left out.

    Parameters
    ----------
    folder : str or Path
        Where to write; it is made if need be. Members of an earlier export there are removed.
    document : dict
        What `result_document` or `read_result` gave.
    members : int, optional
        How many of the result's members to write, taken evenly from all of them. The default is 30,
        or as many as it holds if that is fewer.
    frequency : float, optional
        The frequency in Hz at which Q(f) = q f^q_exponent gives the damping. The default is the
        result's natural frequency, or 1 Hz if that is lower or there is none.

    Returns
    -------
    The paths written: typical.csv, member_001.csv and so on, and last assumed.txt, which says in
    words what the tables hold.

    Raises
    ------
    InputError
        If the result is not usable, holds fewer members than are asked for, or has a damping ratio
        of 0.5 or more at that frequency.
    """
    _require_ground(document)
    frequency = _frequency(document, frequency)
    chosen = _chosen_members(document, members)
    assumed = _assumed(document)
    grounds = {TYPICAL: document["profile"]}
    grounds |= {f"member_{number:03}.csv": one for number, one in enumerate(chosen, 1)}
    files = {name: _table(one, document, assumed, frequency) for name, one in grounds.items()}
    notes = _notes(document, assumed, len(chosen), frequency)
    files[NOTES] = "".join(f"{printable(line)}\n" for line in notes)
    write_together(folder, files)
    _remove_earlier_members(Path(folder), files)
    return [Path(folder, name) for name in files]


def _require_ground(document: Document) -> None:
    if not isinstance(document, dict):
        raise InputError(f"document must be what read_result gives, not {document!r:.60}")
    if (kind := result_kind(document)) != "site":
        raise InputError(f"this is the result of a {kind}, not of one site")
    if not document["usable"]:
        raise InputError("the result holds no usable profile: its run failed")


def _frequency(document: Document, given: float | None) -> float:
    if given is None:
        # Below 1 Hz a Q that rises with frequency is soon too low to be a damping ratio.
        return float(f"{max(document['natural_frequency']['value'] or 1, 1):.3g}")
    if not isinstance(given, numbers.Real) or not 0 < float(given) < math.inf:
        raise InputError(f"frequency must be a finite number above 0 Hz, not {given!r}")
    return float(given)


def _stored_members(document: Document) -> list[Document]:
    return (document["uncertainty"] or {}).get("profiles", [])


def _chosen_members(document: Document, count: int | None) -> list[Document]:
    stored = _stored_members(document)
    if count is None:
        count = min(USUAL_MEMBERS, len(stored))
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"members must be a whole number from 0 up, not {count!r}")
    if count > len(stored):
        held = f"only {len(stored)}" if stored else f"none: {_why_no_members(document)}"
        raise InputError(f"members is {count}, but the result holds {held}")
    # Neighbours in a sampler's chain are alike, so these are as far apart as they can be.
    return [stored[index * len(stored) // count] for index in range(count)]


def _why_no_members(document: Document) -> str:
    if document["uncertainty"] is None:
        return "it has no uncertainty; invert again with that turned on"
    return "its format did not store them; invert again"


def _assumed(document: Document) -> dict[str, tuple[np.ndarray, str]]:
    """For each field, the materials of the result's ground in which it was not found, and why."""
    profile = document["profile"]
    felt = {n for c in document["data"] for n in kind_named(c["kind"]).feels(c["settings"])}
    found = {}
    for name in _COLUMNS:
        free = [one for one in document["parameters"] if one["name"].partition("[")[0] == name]
        values, which = np.array(profile[name], float), np.ones(len(profile[name]), bool)
        if name not in felt:
            why = "no curve depends on it"
        elif not free:
            why = "it was not free in the fit"
        elif name in ("density", "q") and all(one["resolution"] == "unresolved" for one in free):
            why = "it was free, but the data hardly narrow it"
        else:
            # By value, since a water table adds a material and so shifts the parameters' indices.
            fixed = _among(values, document["start"][name])
            which, why = fixed & ~_among(values, [one["value"] for one in free]), "it was fixed"
        if name == "thickness":
            which = np.append(which, False)
        found[name] = which & (np.array(profile["vs"]) > 0), why
    return found


def _among(values: np.ndarray, others: list[float | None]) -> np.ndarray:
    close = np.isclose(values[:, None], np.array(others, float), 1e-6, 0, equal_nan=True)
    return np.asarray(close.any(axis=1))


def _tops(profile: Document) -> np.ndarray:
    return np.cumsum([0.0, *profile["thickness"]])


def _damping(profile: Document, frequency: float) -> np.ndarray:
    q = np.array([math.inf if q is None else q for q in profile["q"]])
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = frequency ** -np.array(profile["q_exponent"], float) / (2 * q)
    ratio = np.where(np.isinf(q), 0, ratio)[np.array(profile["vs"]) > 0]
    if ratio.max() >= 0.5:
        raise InputError(
            f"at {frequency:g} Hz a layer has a Q of {0.5 / ratio.max():.2g}, and so a damping "
            "ratio of 0.5 or more, which no site-response model takes; choose another frequency"
        )
    return ratio


def _table(
    profile: Document,
    document: Document,
    assumed: dict[str, tuple[np.ndarray, str]],
    frequency: float,
) -> str:
    tops, bed = _tops(profile), water_depth(profile)
    thickness, reach = np.append(profile["thickness"], 0), document["depth_of_investigation"]
    # A member may have another layering, so each row takes after the answer's at its own depth.
    answer = document["profile"]
    like = np.searchsorted(_tops(answer), tops + thickness / 2, side="right") - 1
    like[-1] = len(answer["vs"]) - 1
    if len(tops) == len(answer["vs"]):
        like = np.arange(len(tops))
    solid = np.flatnonzero(np.array(profile["vs"]) > 0)
    rows = []
    for row, damping in zip(solid, _damping(profile, frequency), strict=True):
        name = "Half-space" if row == solid[-1] else f"Layer {row - solid[0] + 1}"
        weight = profile["density"][row] * GRAVITY / 1000
        values = (thickness[row], profile["vs"][row], weight, damping, tops[row] - bed, frequency)
        columns = [_COLUMNS[field] for field, (which, _) in assumed.items() if which[like[row]]]
        below = reach is not None and bool(tops[row] >= reach)
        rounded = [float(f"{value:.6g}") for value in values]
        rows.append([name, *rounded, " ".join(columns) or "nothing", below])
    return csv_text(_HEADER, rows)


def _notes(
    document: Document, assumed: dict[str, tuple[np.ndarray, str]], members: int, frequency: float
) -> Iterator[str]:
    profile = document["profile"]
    yield f"Soil columns of {document['name']}" + " (synthetic data)" * document["synthetic"]
    if document.get("answer") == "typical":
        yield f"{TYPICAL} is the result's typical ground."
    else:
        yield f"{TYPICAL} is the best fit, since the result has no typical ground."
    if stored := len(_stored_members(document)):
        yield f"Members: {members} of the {stored} grounds behind the result's intervals."
    else:
        yield f"The result holds no members: {_why_no_members(document)}."
    yield "Units: thickness and top in m, vel_shear in m/s, unit_wt in kN/m3, damping as a ratio."
    damping = 100 * _damping(profile, frequency)
    span = " to ".join(dict.fromkeys(f"{end:.2g}%" for end in (damping.min(), damping.max())))
    varies = " It differs at other frequencies." * any(profile["q_exponent"])
    yield f"Damping is 1 / (2 Q) at {frequency:g} Hz: {span} in {TYPICAL}.{varies}"
    solid = np.array(profile["vs"]) > 0
    if damping.max() > _HIGH_DAMPING and not assumed["q"][0][solid].all():
        yield (
            "That is high for small strains: a Q that is fitted to records also takes in "
            "scattering and the model's faults. Do not add it to laboratory damping curves."
        )
    for name, (which, why) in assumed.items():
        which = which[solid]
        if which.any():
            everywhere = which[:-1].all() and (which[-1] or name == "thickness")
            where = "" if everywhere else f" in {_rows(which)}"
            yield f"{_WORDS[name]} is assumed{where}, not found: {why}."
    bed, reach = water_depth(profile), document["depth_of_investigation"]
    if bed:
        yield f"The {bed:.3g} m of water on top were left out, and depths are from the bed."
    if reach is None:
        yield "It is not known how deep the data reach, so no row is marked below_reach."
    else:
        below = _tops(profile)[solid] >= reach
        rows = f" That takes in {_rows(below)} of {TYPICAL}." if below.any() else ""
        yield f"The data say nothing of the ground below {reach - bed:.3g} m.{rows}"
    yield (
        f"The half-space, with a Vs of {profile['vs'][-1]:.0f} m/s, is where the model ends. It "
        "need not be the rock on which your input motion is defined."
    )
    for notice in implausible(TYPICAL, profile | {"q": np.array(profile["q"], float)}, _COLUMNS):
        yield notice.message
    for warning in document["warnings"]:
        yield f"The result warns ({warning['code']}): {warning['message']}"


def _rows(which: np.ndarray) -> str:
    """Such as "layers 2 and 3 and the half-space"."""
    layers = [str(index + 1) for index in np.flatnonzero(which[:-1])]
    parts = [f"layer{'s' * (len(layers) > 1)} {joined(layers)}"] if layers else []
    return " and ".join(parts + ["the half-space"] * bool(which[-1]))


def _remove_earlier_members(folder: Path, written: dict[str, str]) -> None:
    """A loop over the folder would take them for this result's. Only our own tables go."""
    header = ",".join(_HEADER).encode()
    for path in folder.iterdir():
        if path.name not in written and _MEMBER.fullmatch(path.name) and path.is_file():
            try:
                if path.read_bytes().startswith(header):
                    path.unlink()
            except OSError as error:
                raise InputError(f"{path} cannot be removed: {error.strerror}") from None
