"""Phase velocity, group velocity and ellipticity in a site file, mode by mode."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

import jaxsoil
from jaxsoil.errors import InputError, Notice
from jaxsoil.fields import COMPRESSION, SHEAR
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.validation import Section, must_be
from jaxsoil.methods.curves import CurveKind, Measurement
from jaxsoil.methods.dispersion import screening
from jaxsoil.methods.kind import OUTLIER, Appearance, Settings, Start, Suspicion, Term
from jaxsoil.methods.values import NO_FLAG, Flag, key, one_or_more

if TYPE_CHECKING:
    from jaxsoil.data import Data
    from jaxsoil.observable import Limits

# Each row of a stack is computed at the frequencies of all, which may waste at most this factor.
_MOST_WASTE = 2.5
# The distance in ln frequency over which a curve's own errors are alike, and its least scatter from
# pick to pick, in sigmas.
_SMOOTH_OVER, _LEAST_SCATTER = 0.5, 0.15
# In sigmas, how far a curve with no scatter may be shifted as a whole.
_SHIFT = 0.45


def _modes_typed(texts: list[str]) -> Any:
    words = [word.strip() for text in texts for word in text.split(",")]
    modes = [int(word) if word.isdecimal() and len(word) < 9 else word for word in words]
    return modes if len(modes) > 1 else modes[0]


Modes = Annotated[
    Any,
    must_be(
        '0 for the fundamental, a higher number, "unknown", a list of those, or "all"',
        one_or_more(Annotated[int, Field(ge=0, le=999)] | Literal["unknown", "nearest"])
        | Literal["all"],
    ),
    Flag(list[str], _modes_typed, alias="--modes"),
    Field(description='0 for the fundamental; several as 0,1; to invert, also "unknown" or "all".'),
]


class EllipticityKeys(Section):
    mode: Modes = None


class GroupKeys(Section):
    wave: Literal["rayleigh", "love"] | None = key("The type of surface wave.")
    mode: Modes = None


class PhaseKeys(GroupKeys):
    highest_mode: Annotated[int | None, Field(ge=0, le=31), NO_FLAG] = None


class _ModalKind(CurveKind):
    """The modes of one wave share a root search and a panel, and may fail to exist."""

    def settings(self, measurement: Measurement) -> Settings:
        if measurement.curve.mode is None:
            raise InputError(f"mode: {self.words} of unknown mode cannot be fitted")
        return {"wave": measurement.curve.wave, "mode": measurement.curve.mode}

    def comments(self, settings: Settings) -> Settings:
        return {}  # the wave and the mode are columns

    def check(self, term: Term, limits: "Limits", provenance: Provenance) -> None:
        from jaxsoil.methods.dispersion.missing_modes import require_mode_at_best

        super().check(term, limits, provenance)
        if isinstance(term.settings["mode"], int):
            require_mode_at_best(term.data.observable, limits)

    def stack_key(self, term: Term) -> Hashable:
        is_pointwise = getattr(term.data.misfit, "is_pointwise", False)
        is_rising = np.all(np.diff(term.data.frequency) > 0)
        if isinstance(term.settings["mode"], int) and is_pointwise and is_rising:
            return term.kind, term.settings.get("wave"), term.misfit, float(term.data.weight)
        return None

    def stack(self, terms: list[Term]) -> "tuple[Data, list[np.ndarray]] | None":
        from jaxsoil.data import Data

        modes, first = [term.settings["mode"] for term in terms], terms[0].data
        every = np.concatenate([term.data.frequency for term in terms])
        frequency = np.unique(every)
        if len(set(modes)) < len(modes) or len(modes) * frequency.size > _MOST_WASTE * every.size:
            return None
        columns = [np.searchsorted(frequency, term.data.frequency) for term in terms]
        observed, sigma = np.full((2, len(terms), frequency.size), np.nan)
        for row, ((data, *_), points) in enumerate(zip(terms, columns, strict=True)):
            observed[row, points] = np.where(data.mask, data.observed, np.nan)
            sigma[row, points] = data.sigma
        observable = self.observable(frequency, terms[0].settings | {"mode": modes})
        mask = np.isfinite(observed)
        return Data(
            observable, observed, sigma, first.misfit, mask=mask, weight=first.weight
        ), columns

    def label(self, settings: Settings) -> str:
        names = {0: "fundamental mode", "nearest": "unknown mode"}
        mode = names.get(settings["mode"], f"mode {settings['mode']}")
        wave = settings.get("wave", "rayleigh").capitalize()
        return f"{wave} {self.name.replace('-', ' ')}, {mode}"

    def warnings(self, curve: Mapping[str, Any], recordable: np.ndarray) -> Iterator[Notice]:
        label, fitted = curve["label"], curve["flags"] != OUTLIER
        missing = np.isnan(curve["predicted"]) & fitted

        def points(where: np.ndarray) -> str:
            low, high = curve["frequency"][where][[0, -1]]
            return f"{where.sum()} of {where.size} points ({low:.3g} to {high:.3g} Hz)"

        if missing.any():
            yield Notice(
                "mode-missing",
                f"{label}: in the fitted ground this mode does not exist at {points(missing)}. "
                "Check the mode's number, and the bound on the half-space's Vs.",
            )
        if (hidden := fitted & ~recordable & ~missing).any():
            yield Notice(
                "mode-not-recordable",
                f"{label}: in the fitted ground this mode is trapped at depth at "
                f"{points(hidden)}, where no sensor on the surface could record it. Those points "
                "are not fitted.",
            )

    def feels(self, settings: Settings) -> frozenset[str]:
        return SHEAR if settings.get("wave") == "love" else SHEAR | COMPRESSION

    def appearance(self, settings: Settings) -> Appearance:
        wave, mode = settings.get("wave"), settings.get("mode")
        legend = f"Mode {mode}" if isinstance(mode, int) else "Unknown mode"
        # Picks of unknown mode may lie on several branches, which a line would join.
        scattered = mode == "nearest"
        panel = str(wave) if wave else None
        return (
            super().appearance(settings)._replace(panel=panel, legend=legend, scattered=scattered)
        )


class _VelocityKind(_ModalKind):
    premise = "The surface waves are plane, and damping does not change their velocity."

    def start(self, terms: list[Term], materials: int | None, provenance: Provenance) -> Start:
        from jaxsoil.methods.dispersion.start import start_from_wavelengths

        return start_from_wavelengths([term.data for term in terms], materials)

    def check(self, term: Term, limits: "Limits", provenance: Provenance) -> None:
        from jaxsoil.methods.dispersion.missing_modes import require_velocities

        observed, fastest = term.data.observed[term.data.mask], limits.upper["vs"][-1]
        require_velocities(term.file, observed, limits)
        if beyond := int(np.sum(observed > fastest)):
            provenance.warn(
                "data-beyond-bounds",
                f"{beyond} points of {term.file} are faster than the half-space may be "
                f"({fastest:g} m/s), so no mode can fit them. Raise the bound on its Vs.",
            )
        super().check(term, limits, provenance)

    def suspects(self, term: Term) -> list[Suspicion]:
        data, mode = term.data, term.settings["mode"]
        if mode == "nearest" or not getattr(data.misfit, "is_pointwise", False):
            return super().suspects(term)
        share = data.sigma if term.sigma_is_relative else data.sigma / data.observed
        # Only a phase velocity is known to be faster on a higher mode.
        may_jump = mode == 0 and isinstance(self, PhaseKind)
        return screening.suspects(data.frequency, data.observed, share, may_jump)

    def on_next_mode(self, term: Term, jumped: np.ndarray) -> Term:
        from jaxsoil.data import Data

        data, settings = term.data, term.settings | {"mode": [0, 1]}
        observable = self.observable(data.frequency, settings)
        rows, mask = np.stack([data.observed] * 2), np.stack([~jumped, jumped]) & data.mask
        both = Data(observable, rows, data.sigma, data.misfit, mask=mask, weight=data.weight)
        return term._replace(data=both, settings=settings)

    def blind_depth(self, curve: Mapping[str, Any]) -> float:
        wavelength = curve["observed"] / curve["frequency"]
        return float(np.min(wavelength[curve["flags"] != OUTLIER])) / 3

    def error_shape(self, term: Term, frequency: np.ndarray, misfit: float) -> np.ndarray | None:
        """A curve that scatters less than its sigma is off by that much only as a whole.

        So a crust or an interface that shows in its shape is not smoothed away.
        """
        if term.settings["mode"] == "nearest":
            return None
        near = np.exp(-((np.log(frequency[:, None] / frequency) / _SMOOTH_OVER) ** 2) / 2)
        total = np.sqrt(near.sum(axis=1))
        # A fit absorbs a third of the variance of a curve's noise.
        scatter = np.clip(1.25 * misfit, _LEAST_SCATTER, 1) ** 2
        missing = (1 - scatter) * (near / np.outer(total, total) + _SHIFT**2)
        return scatter * np.eye(total.size) + missing


class PhaseKind(_VelocityKind):
    Keys = PhaseKeys

    def settings(self, measurement: Measurement) -> Settings:
        from jaxsoil.methods.dispersion.observables import NEAREST_MODES

        if measurement.curve.mode is not None:
            return super().settings(measurement)
        given = measurement.keys.highest_mode
        modes = list(range(measurement.or_default("highest_mode", given, NEAREST_MODES[-1]) + 1))
        return {"wave": measurement.curve.wave, "mode": "nearest", "modes": modes}

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.PhaseVelocity(frequency, **settings)

    def assumptions(self, settings: Settings) -> Iterator[str]:
        yield self.premise
        if settings["mode"] == "nearest":
            modes = f"modes 0 to {settings['modes'][-1]}"
            yield f"Each pick of unknown mode is fitted with the nearest recordable one of {modes}."


class GroupKind(_VelocityKind):
    Keys = GroupKeys

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.GroupVelocity(frequency, **settings)


class EllipticityKind(_ModalKind):
    Keys = EllipticityKeys
    premise = (
        "The H/V ratio is taken as the ellipticity of one Rayleigh mode. Body waves and Love waves "
        "in the records would raise it."
    )
    why_no_start = "which stays the same when every thickness and Vs is doubled"

    def settings(self, measurement: Measurement) -> Settings:
        return {"mode": super().settings(measurement)["mode"]}

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.Ellipticity(frequency, **settings)


KINDS = (
    PhaseKind("phase-velocity", "surface-wave phase velocities"),
    GroupKind("group-velocity", "surface-wave group velocities"),
    EllipticityKind("ellipticity", "Rayleigh-wave ellipticity", accepts=("ellipticity", "hv")),
)
