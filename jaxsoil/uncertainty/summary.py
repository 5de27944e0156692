"""An ensemble, and what it says in numbers and in words. All of it is NumPy, on the host."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, require, require_non_negative
from jaxsoil.errors import InputError, Notice
from jaxsoil.fields import FIELDS, NAMES
from jaxsoil.parameters.layered import Parameters
from jaxsoil.parameters.vector import levels
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.uncertainty import measures
from jaxsoil.uncertainty.measures import CLASSES, site_class
from jaxsoil.uncertainty.scope import takes_steps

LEAST_MEMBERS = 20
BAND_POINTS = 121
# By the members' spread over the prior's.
RESOLVED, UNRESOLVED = 0.4, 0.75
# Errors this many times larger or smaller than sigma earn a notice.
SIGMA_TOO_SMALL, SIGMA_TOO_LARGE = 1.5, 1 / 3


class Ensemble(eqx.Module):
    """Grounds that the data allow, one for each entry of the leading axis, as `ensemble` gives.

    Attributes
    ----------
    parameters : Parameters or Latent
        Those of the problem.
    best_profile : Profile
        The best fit.
    best_values : array
        Its unknowns in SI units, in the order of `Parameters.names`.
    profiles : Profile
        The members, as a batch. They may have more layers than the fit.
    values : array
        Their unknowns [member, unknown] in SI units.
    usable : array
        False for a member whose prediction was not finite.
    sensor_depth : array or None
        The depth of the deepest borehole sensor in m.
    depth_reached : array
        The depth of investigation in m, or 0 if the observables cannot tell it.
    prior_spread : array
        Each unknown's standard deviation before the data, on the scale of its prior.
    noise_scale : array
        For each Data, the size of its errors over its sigma.
    widening : array
        For each Data, about how many times further its errors move the fit than independent
        errors of size sigma would.
    varied : tuple of str
        The assumptions that the members vary.
    limitations : tuple of Notice
        What was asked for and could not be done.
    typical_profile : Profile
        A ground in the problem's own layers that fits the data, and has about the members' median
        travel time to every depth, and so their median Vs30.
    typical_values : array
        Its unknowns in SI units.
    """

    parameters: Any
    best_profile: Any
    best_values: Array
    profiles: Any
    values: Array
    usable: Array
    sensor_depth: Array | None
    depth_reached: Array
    prior_spread: Array
    noise_scale: Array
    widening: Array
    varied: tuple[str, ...] = eqx.field(static=True)
    limitations: tuple[Notice, ...] = eqx.field(static=True)
    typical_profile: Any = None
    typical_values: Array | None = None

    def about_typical(self) -> "Ensemble":
        """The same members, with the typical ground where `summary` takes the best fit."""
        return with_fields(self, best_profile=self.typical_profile, best_values=self.typical_values)

    def summary(self, level: float = 0.9, site: int | None = None) -> dict[str, Any]:
        """Intervals, site classes and resolution, as strict JSON data.

        Parameters
        ----------
        level : float
            The probability that an interval holds, between 0 and 1.
        site : int, optional
            Which site of a survey, from 0.

        Returns
        -------
        A dict. Its "vs30" (m/s), "travel_time" (s) and "natural_frequency" (Hz) each hold a
        "value", "low", "median" and "high", stretched to hold the best fit if need be. "vs" is the
        band by depth; "site_class", "parameters" and "noise" tell the rest.
        """
        usable = self._usable()
        best, profiles = self._site(site)
        depth = None if self.sensor_depth is None else float(self.sensor_depth)
        bases = self._half_space_depths(site) if depth is None else np.full(1 + usable.size, depth)
        of_best = measures.of_profiles(jax.tree.map(lambda f: f[None], best), bases[:1])
        measured = {
            name: interval_of(of_best[name][0], column[usable], level)
            for name, column in measures.of_profiles(profiles, bases[1:]).items()
        }
        measured["travel_time"]["depth"] = measured["natural_frequency"]["depth"] = depth
        solids, bed = measures.below_water(best)
        depths = bed + _band_depths(
            np.sum(solids.thickness), float(self.depth_reached) - float(bed)
        )
        band = zip(("low", "median", "high"), self.vs_band(depths, level, site), strict=True)
        noise = zip(np.asarray(self.noise_scale), np.asarray(self.widening), strict=True)
        return {
            "level": level,
            "members": int(usable.sum()),
            "varied": list(self.varied),
            **measured,
            "vs": {"depth": depths.tolist()} | {n: [_plain(v) for v in row] for n, row in band},
            "site_class": {code: self._classes(best, profiles, code) for code in CLASSES},
            "parameters": self._parameters(level),
            "noise": [{"scale": _plain(s), "widening": _plain(w)} for s, w in noise],
        }

    def vs_band(
        self, depths: Any, level: float = 0.9, site: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The range of Vs among the members.

        Parameters
        ----------
        depths : array
            Depths below the surface in m.
        level : float
            The probability that an interval holds, between 0 and 1.
        site : int, optional
            Which site of a survey, from 0.

        Returns
        -------
        The low, the median and the high Vs in m/s at each depth.
        """
        depths = as_numbers("depths", depths).reshape(-1)
        require_non_negative("depths", depths)
        usable, (_, profiles) = self._usable(), self._site(site)
        bottoms = np.cumsum(profiles.thickness[usable], axis=-1)
        layers = np.sum(depths[None, :, None] >= bottoms[:, None, :], axis=-1)
        low, median, high = _quantiles(np.take_along_axis(profiles.vs[usable], layers, 1), level)
        return low, median, high

    def notices(self) -> tuple[Notice, ...]:
        """What a reader of the intervals must know."""
        usable = self._usable()
        notices = list(self.limitations)
        # The soil's prior has many minima, and sheds the members that end in poor ones.
        if usable.mean() < (0.5 if takes_steps(self.parameters) else 0.9):
            message = f"Only {usable.sum()} of the ensemble's {usable.size} members could be "
            notices.append(Notice("few-members", message + "fitted: do not rely on its intervals."))
        for number, scale in enumerate(np.asarray(self.noise_scale)):
            curve = "the curve" if self.noise_scale.size == 1 else f"curve {number + 1}"
            if scale > SIGMA_TOO_SMALL:
                message = (
                    f"The model cannot fit {curve} within its sigma: the errors are about "
                    f"{scale:.2g} times as large. The intervals are widened to match, but a model "
                    "that fits poorly may also be the wrong one."
                )
                notices.append(Notice("sigma-too-small", message))
            elif scale < SIGMA_TOO_LARGE:
                message = (
                    f"The model fits {curve} far more closely than its sigma. The intervals still "
                    "take sigma as stated, so they are too wide if it is only a placeholder."
                )
                notices.append(Notice("sigma-too-large", message))
        for number, entry in enumerate(self._parameters(0.9)):
            if entry["resolution"] == "unresolved":
                name, unit = self._in_words(number)
                message = (
                    f"The data do not resolve {name}: its range, {entry['low']:.4g} to "
                    f"{entry['high']:.4g}{unit}, comes from the bounds and the prior."
                )
                notices.append(Notice("unresolved-parameter", message))
        return tuple(notices)

    def _usable(self) -> np.ndarray:
        if self.usable.ndim != 1:
            raise InputError(
                "this ensemble holds many sites: take one with jax.tree.map(lambda a: a[i], ...)"
            )
        return np.asarray(self.usable)

    def _site(self, site: int | None) -> tuple[Any, Any]:
        """The best profile and the members, with NumPy fields."""
        best, profiles = jax.tree.map(np.asarray, (self.best_profile, self.profiles))
        if not self.parameters.is_survey:
            if site is not None:
                raise InputError("site picks one site of a survey, and this is a single site")
            return best, profiles
        sites = len(best) if isinstance(best, tuple) else len(best.vs)
        if site is None or site not in range(sites):
            raise InputError(f"this is a survey: give site=0 to {sites - 1}, not {site!r}")
        if isinstance(best, tuple):
            return best[site], profiles[site]
        return jax.tree.map(lambda f: f[site], best), jax.tree.map(lambda f: f[:, site], profiles)

    def _half_space_depths(self, site: int | None) -> np.ndarray:
        """Where the problem's own half-space begins: in the best fit, then in each member."""
        if not isinstance(self.parameters, Parameters):
            best, members = self._site(site)
            return np.append(best.thickness.sum(), members.thickness.sum(axis=-1))
        layout = self.parameters.layout
        rows = np.vstack([self.best_values, self.values])
        own = layout[site or 0] if isinstance(layout, tuple) else layout
        depths = np.array([own.fill(row, np)["thickness"].sum(axis=-1) for row in rows])
        depths = depths if depths.ndim == 1 else depths[:, site]
        # A water table within the half-space adds a layer.
        water = 0 if own.water_table is None else np.asarray(own.water_table)
        return np.maximum(depths, water if np.ndim(water) == 0 else np.take(water, site or 0))

    def _classes(self, best: Profile, profiles: Profile, code: str) -> dict[str, Any]:
        letters, own = site_class(profiles, code)[self._usable()], str(site_class(best, code))
        shares = {c: float(np.mean(letters == c)) if letters.size else None for c in CLASSES[code]}
        return {"class": own, "probability": shares[own], "probabilities": shares}

    def _parameters(self, level: float) -> list[dict[str, Any]]:
        values = np.asarray(self.values)[self._usable()]
        if len(values) < 2:
            return []
        spread = np.std(levels(self.parameters, values, np), axis=0) / np.asarray(self.prior_spread)
        words = np.select(
            [spread < RESOLVED, spread < UNRESOLVED], ["resolved", "partly resolved"], "unresolved"
        )
        columns = self.parameters.names, np.asarray(self.best_values), values.T, words
        return [
            {"name": name, **interval_of(best, column, level), "resolution": str(word)}
            for name, best, column, word in zip(*columns, strict=True)
        ]

    def _in_words(self, number: int) -> tuple[str, str]:
        """An unknown's name as in a sentence, and its unit."""
        field, layer, site = (int(np.asarray(c)[number]) for c in self.parameters.unknowns[:3])
        if field < 0:
            return self.parameters.names[number], ""
        name, unit = FIELDS[NAMES[field]].words, f" {FIELDS[NAMES[field]].unit}".rstrip()
        name = f"the {name}" if name.islower() else name
        layout = self.parameters.layout
        materials = (layout[site] if isinstance(layout, tuple) else layout).start["vs"].shape[-1]
        if layer >= 0:
            name += " of the half-space" if layer == materials - 1 else f" of layer {layer + 1}"
        return name + (f" at site {site + 1}" if self.parameters.is_survey else ""), unit


def _band_depths(layers: float, reach: float) -> np.ndarray:
    """Down to half as far again as the data reach, but never too coarse to show the layers."""
    near = max(30, 1.25 * layers)
    if 1.5 * reach <= 4 * near:
        return np.linspace(0, max(near, 1.5 * reach), BAND_POINTS)
    far = np.geomspace(near, 1.5 * reach, BAND_POINTS // 4)
    return np.append(np.linspace(0, near, BAND_POINTS), far[1:])


def _quantiles(samples: np.ndarray, level: float) -> np.ndarray:
    require("level", level, lambda p: (p > 0) & (p < 1), "between 0 and 1, such as 0.9")
    if len(samples) < LEAST_MEMBERS // 2:
        return np.full((3, *samples.shape[1:]), np.nan)
    # With this method a further draw falls between the ends with just the probability asked for.
    return np.quantile(samples, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")


def interval_of(best: float, samples: np.ndarray, level: float) -> dict[str, Any]:
    low, median, high = _quantiles(samples[np.isfinite(samples)], level)
    if np.isfinite(best):
        low, high = np.minimum(low, best), np.maximum(high, best)
    return {
        "value": _plain(best),
        "low": _plain(low),
        "median": _plain(median),
        "high": _plain(high),
    }


def _plain(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
