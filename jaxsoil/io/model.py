"""A ground model as a file gives it, and the checks that every model format shares."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxsoil.errors import InputError, Notice, advice
from jaxsoil.fields import (
    DEFAULTS,
    FIELDS,
    WATER_DENSITIES,
    WATER_DENSITY,
    WATER_VP,
    vp_from,
)
from jaxsoil.io import limits
from jaxsoil.plausible import doubts, told_by_layer, warn_caller, wrong_unit

if TYPE_CHECKING:
    from jaxsoil.profile import Profile


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A layered ground as a file gives it, with a record of what the file left out.

    The arguments become attributes of the same names. `profile` is the ground to compute with.

    Attributes
    ----------
    fields : mapping of str to array
        What the file gave, from the surface down. It always has "thickness" in m for each layer,
        and "vs" in m/s for each layer and the half-space. It may have "vp" in m/s or "poisson",
        "density" in kg/m³, "q" (the quality factor at 1 Hz) and "q_exponent", each as long as "vs".
        Layers on top with a "vs" of 0 are water.
    bottom : float or None
        The depth in m at which a log ends, if its last row has a thickness.
    name : str or None
        A Geopsy model's ID, a model96 file's title, or a table's borehole or `# name` comment.
    misfit : float or None
        The misfit that Geopsy gives beside the model, without a unit.
    metadata : mapping of str to str
        A table's `# key = value` comments.
    notices : tuple of Notice
        All that reading assumed or left out, each with a `code` and a `message`.

    Examples
    --------
    >>> model = js.io.Model({"thickness": np.array([4.0]), "vs": np.array([150.0, 700.0])})
    >>> model.complete()["vp"].round().tolist()
    [300.0, 1400.0]
    """

    fields: Mapping[str, np.ndarray]
    bottom: float | None = None
    name: str | None = None
    misfit: float | None = None
    metadata: Mapping[str, str] = dataclasses.field(default_factory=dict)
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        warn_caller(told_by_layer(self.fields))

    @property
    def defaults(self) -> dict[str, float]:
        """The fields that the file left out.

        Returns
        -------
        dict of str to float
            The value that each takes: "density" in kg/m³, and "poisson", "q" and "q_exponent"
            without a unit.
        """

        given = {*self.fields, "poisson"} if "vp" in self.fields else self.fields
        return {name: value for name, value in DEFAULTS.items() if name not in given}

    @functools.cached_property
    def profile(self) -> "Profile":
        """The ground to compute with.

        Returns
        -------
        Profile
            In m, m/s and kg/m³, from `fields` and, for the rest, from `defaults`.
        """
        from jaxsoil.profile import Profile

        return Profile(**self.fields)

    def complete(self) -> dict[str, np.ndarray]:
        """Every field as an array, whether the file gave it or not.

        Returns
        -------
        dict of str to array
            "thickness" in m for each layer; and for each layer and the half-space, "vs" and "vp" in
            m/s, "density" in kg/m³, "q" and "q_exponent". "poisson" is there unless Vp was given.
        """
        vs = self.fields["vs"]
        fields = {name: np.full(len(vs), value) for name, value in self.defaults.items()}
        fields["density"] = np.where(vs == 0, WATER_DENSITY, DEFAULTS["density"])
        fields |= self.fields
        return fields if "vp" in fields else fields | {"vp": vp_from(vs, fields["poisson"])}


@dataclasses.dataclass
class Layers:
    """Unchecked rows in SI units, the half-space last, each with its line in the file."""

    source: str
    lines: Sequence[int]
    fields: dict[str, np.ndarray]
    notices: list[Notice] = dataclasses.field(default_factory=list)

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, f"{self.source}: {message}."))

    def refuse(self, bad: np.ndarray, name: str, rule: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            value = self.fields[name][row]
            found = "blank" if np.isnan(value) else f"{value:g}"
            raise InputError(
                f"{self.source}, line {self.lines[row]}: {name} is {found}, but {rule}"
            )

    def drop_qp(self) -> None:
        qp = self.fields.pop("qp")
        if np.any((qp != self.fields["q"]) & (qp != 0)):
            self.note("qp-ignored", "a profile has one Q, so Qs was used and Qp was not")


def require_si(layers: Layers, name: str) -> None:
    """Refuses a field that states no unit and cannot be in the SI one."""
    if (row := wrong_unit(name, layers.fields[name])) is not None:
        unit, likely = FIELDS[name].unit, FIELDS[name].mistaken_unit
        raise InputError(
            f"{layers.source}, line {layers.lines[row]}: {name} is {layers.fields[name][row]:g}, "
            f"which no ground has in {unit}; if it is in {likely}, say so in a table's heading"
            + advice("units", " or with the `units` option (such as 'km, km/s, g/cm3')")
        )


def build_model(
    layers: Layers,
    name: str | None = None,
    misfit: float | None = None,
    metadata: Mapping[str, str] | None = None,
) -> Model:
    limits.require_at_most(layers.source, len(layers.lines), limits.MAX_LAYERS, "layers")
    _check(layers)
    thickness = layers.fields["thickness"]
    fields = layers.fields | {"thickness": thickness[:-1]}
    for doubt in doubts(layers.fields):
        place, value = layers.lines[doubt.material], layers.fields[doubt.name][doubt.material]
        layers.note("implausible-value", doubt.told(f"on line {place}", value))
    if water := int(np.sum(fields["vs"] == 0)):
        depth = thickness[:water].sum()
        layers.note("water-layer", f"the top {depth:g} m have a vs of 0, and were taken as water")
    bottom = float(thickness.sum()) if 0 < thickness[-1] < np.inf else None
    if bottom is not None:
        message = f"the log ends at {bottom:g} m; its last row was taken as the half-space"
        if len(thickness) == 1:
            message += ", so no layer is left. For a layer, add a row for the half-space under it"
        layers.note("half-space-assumed", message)
    return Model(fields, bottom, name, misfit, metadata or {}, tuple(layers.notices))


def _check(layers: Layers) -> None:
    """The rules of `Profile`, told by line instead of by layer."""
    fields = layers.fields
    thickness, vs = fields["thickness"], fields["vs"]
    _check_water(layers)
    layers.refuse(thickness < 0, "thickness", "it must be positive")
    open_ended = ~(np.isfinite(thickness) & (thickness > 0))
    rule = (
        "only the last row, the half-space, may have none; for several logs add a borehole column"
    )
    layers.refuse(open_ended[:-1], "thickness", rule)
    for name in ("vs", "vp", "density"):
        if name in fields:
            bad = ~(np.isfinite(fields[name]) & (fields[name] > 0))
            is_water = (name == "vs") & (vs == 0)
            layers.refuse(bad & ~is_water, name, "it must be positive and finite")
    if "vp" in fields:
        rule = "a solid's must exceed 1.155 times its vs; are the two swapped, or in unlike units?"
        layers.refuse(fields["vp"] <= np.sqrt(4 / 3) * vs, "vp", rule)
    if "poisson" in fields:
        inside = (fields["poisson"] > -1) & (fields["poisson"] < 0.5)
        layers.refuse(~inside, "poisson", "it must be above -1 and below 0.5")
    if "q" in fields:
        layers.refuse(~(fields["q"] > 0), "q", "it must be positive (inf is elastic)")
    if "q_exponent" in fields:
        layers.refuse(~np.isfinite(fields["q_exponent"]), "q_exponent", "it must be finite")


def _check_water(layers: Layers) -> None:
    """A log may also write 0 for a Vs that was not measured, so the rest must be that of water."""
    fields = layers.fields
    is_water = fields["vs"] == 0
    on_top = np.append(np.logical_and.accumulate(is_water[:-1]), False)
    layers.refuse(is_water & ~on_top, "vs", "a fluid can lie only on top of the solid layers")
    if "vp" not in fields:
        rule = "fluid layers need a vp, about 1480 m/s for water; if this is soil, give its vs"
        layers.refuse(is_water, "vs", rule)
    for name, (least, most) in (("vp", WATER_VP), ("density", WATER_DENSITIES)):
        if name in fields:
            rule = (
                f"a vs of 0 is a fluid, and water has {least:g} to {most:g} {FIELDS[name].unit}; "
                "if this is soil, give its vs"
            )
            layers.refuse(
                is_water & ~((least <= fields[name]) & (fields[name] <= most)), name, rule
            )
