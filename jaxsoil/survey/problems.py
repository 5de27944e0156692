"""The survey's two misfits as Problems: the paper's for two sites, and the joint one for many.

Surface motion over a site's surface/incident transfer function is the wave that rises through the
base layer, and neighbouring sites share that wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsoil.checks import as_numbers, require, require_positive
from jaxsoil.data import Data
from jaxsoil.errors import InputError, require_choice
from jaxsoil.limits import SURVEY_FREQUENCIES, SURVEY_LAYERS, SURVEY_SITES, require_size
from jaxsoil.methods.borehole.observables import Amplification, SHTransfer
from jaxsoil.observable import require_dry
from jaxsoil.parameters.bounds import Free
from jaxsoil.parameters.layered import Parameters
from jaxsoil.problem import Problem
from jaxsoil.profile import Profile
from jaxsoil.records.welch import Spectrum

Level = Literal["depth", "elevation"]

# The scatter of ln amplitude times the root of the number of half-overlapping segments.
SEGMENT_SCATTER = 0.7
BOUND_FACTOR = 3.0


@dataclass(frozen=True, eq=False)
class SurveySite:
    """One site of a microtremor survey: its spectrum, and a first idea of its ground.

    Parameters
    ----------
    name : str
        The site's name in results and warnings.
    spectrum : Spectrum
        The amplitude spectrum of its horizontal motion at the surface, from
        `records.welch_spectrum`. All sites must measure one quantity, such as velocity.
    profile : Profile
        The ground by its log, which is the start and the prior's centre. Its half-space is the base
        layer, and must be the same at all sites.
    distance : float, default 0
        The position along the line in m. It places the site in a section, and is not in the fit.
    elevation : float, default 0
        The elevation of the surface in m, positive upward.
    fixed : bool, default False
        Whether the site keeps its profile, and so anchors the others.
    """

    name: str
    spectrum: Spectrum
    profile: Profile
    distance: float = 0.0
    elevation: float = 0.0
    fixed: bool = False


class SurfaceGain(eqx.Module):
    """|surface / incident| for the wave that rises through the base layer at `depth`.

    The base's damping is applied between that depth and its top, wherever the top is. So the gain
    stays smooth when a fit moves the top past the depth. With H the depth of the top, T_H the
    transfer function from there, and the base's own Vs and Q::

        gain = |T_H| exp(-attenuation (depth - H))
        attenuation = -Im(2 pi f / (Vs sqrt(1 + i / Q)))
    """

    amplification: Amplification
    attenuation: Any  # of ln amplitude for each metre of the base layer
    depth: Any

    def __call__(self, profile: Profile) -> Array:
        rise = self.depth - jnp.sum(profile.thickness)
        return self.amplification.predict(profile) * jnp.exp(-self.attenuation * rise)


class _EachSite(eqx.Module):
    observables: tuple[Any, ...]

    def __call__(self, profiles: Sequence[Profile]) -> Array:
        return jnp.stack([o(p) for o, p in zip(self.observables, profiles, strict=True)])


def equal_incident_waves(predicted: Array, data: Data) -> Array:
    """The paper's misfit: the difference of two sites' complex incident spectra."""
    incident = data.observed / predicted / data.sigma
    return incident[0] - incident[1]


def unknown_gain(predicted: Array, data: Data) -> Array:
    """The misfit in ln units, less its mean over frequency."""
    difference = jnp.log(predicted / data.observed)
    return (difference - difference.mean(axis=-1, keepdims=True)) / data.sigma


def unknown_gain_and_source(predicted: Array, data: Data) -> Array:
    """`unknown_gain` for each site, less the weighted mean over the sites."""
    difference, weight = unknown_gain(predicted, data) * data.sigma, data.sigma**-2
    return (difference - jnp.sum(weight * difference, 0) / jnp.sum(weight, 0)) / data.sigma


def two_site_problem(
    frequency: Any,
    spectra: Any,
    profiles: Sequence[Profile],
    *,
    depth: float = 30.0,
    elevations: tuple[float, float] | None = None,
    factor: float = BOUND_FACTOR,
) -> Problem:
    """Ando and Iwatate's own misfit for two sites, which compares phases as well as amplitudes.

    With X_i the surface spectrum of site i and T_i its surface/incident transfer function, the
    incident spectrum is z_i = X_i / T_i, and::

        cost = sum over frequency of |z_1 - z_2|^2 / mean(|X|^2)

    The records must be simultaneous and all but free of noise; otherwise use `fit_survey`.

    Parameters
    ----------
    frequency : array_like
        The frequencies in Hz.
    spectra : array_like of complex, [2, frequency]
        The Fourier spectra of the surface motion, both in one unit. Time goes as exp(+i omega t),
        as it does for the result of `numpy.fft.rfft`.
    profiles : sequence of two Profile
        The starts. Each one's half-space is the base layer, which stays fixed.
    depth : float, default 30
        The depth in m below each site at which the incident spectra are compared.
    elevations : (float, float), optional
        The elevations of the two surfaces in m, positive upward. If they are given, the spectra are
        compared at one level, `depth` below the lower site.
    factor : float, default 3
        Each Vs and thickness above the base is free within this factor of its start.

    Returns
    -------
    Problem
        A problem for `invert`, whose result holds a tuple of two profiles.
    """
    spectra = as_numbers("spectra", spectra, allow_complex=True)
    if len(profiles) != 2 or spectra.shape != (2, np.size(frequency)):
        raise InputError("give two profiles, and spectra of shape [2, frequency]")
    if not np.iscomplexobj(spectra):
        raise InputError("spectra must be complex: this misfit compares phases too")
    depths = levels((0, 0) if elevations is None else elevations, depth, "elevation")
    transfers = _EachSite(tuple(SHTransfer(frequency, level, "incident") for level in depths))
    free = [free_soil(profile, None, factor) for profile in profiles]
    size = np.sqrt(np.mean(np.abs(spectra) ** 2))
    return Problem(Parameters(free), Data(transfers, spectra, size, equal_incident_waves))


def joint_problem(
    sites: Sequence[SurveySite],
    *,
    level: Level = "depth",
    depth: float = 30.0,
    prior: float = 0.15,
    source_scatter: float = 0.0,
) -> Problem:
    """The cost that `fit_survey` minimises, as one Problem for any solver.

    The gains and the common spectrum are not unknowns, but are removed from the residuals as means.
    The Jacobian is dense and the program grows with every site, so it suits a few sites.

    Parameters
    ----------
    sites : sequence of SurveySite
        The sites, with the same frequencies and the same half-space.
    level : {"depth", "elevation"}, default "depth"
        Whether the incident waves are compared at one depth below each site, or at one elevation.
    depth : float, default 30
        That depth in m, positive downward. With "elevation" it is measured below the lowest site.
    prior : float, default 0.15
        The standard deviation of each ln Vs and ln thickness about the log's value.
    source_scatter : float, default 0
        The standard deviation of ln amplitude between sites for other reasons than their ground.

    Returns
    -------
    Problem
        A problem for `invert`, whose result holds a tuple with each site's profile.
    """
    check_sites(sites, prior, source_scatter)
    free = [Parameters(s.profile) if s.fixed else free_soil(s.profile, prior) for s in sites]
    amplitudes = np.array([site.spectrum.amplitude for site in sites])
    gains = _EachSite(tuple(surface_gains(sites, level, depth)))
    sigma = sigmas(sites, source_scatter)[:, None]
    return Problem(Parameters(free), Data(gains, amplitudes, sigma, unknown_gain_and_source))


def free_soil(profile: Profile, prior: float | None, factor: float = BOUND_FACTOR) -> Parameters:
    """Vs of each layer above the base, then each thickness."""
    free = Free(factor=factor)
    velocities = [free] * (profile.materials - 1) + [None]
    return Parameters(without_vp(profile), vs=velocities, thickness=free, prior=prior)


def without_vp(profile: Profile) -> Profile:
    """SH waves do not feel Vp, so a given Vp must not hold Vs back."""
    require_dry("a survey", profile)
    return profile if profile.given_vp is None else profile.replace(poisson=profile.poisson)


def levels(elevations: Any, depth: float, level: str) -> np.ndarray:
    """The depth below each site at which the incident waves are compared."""
    require_choice("level", level, ("depth", "elevation"))
    require_positive("depth", depth)
    elevations = np.asarray(elevations, float)
    require("elevation", elevations, np.isfinite, "finite", "site")
    return depth + (elevations - elevations.min()) * (level == "elevation")


def surface_gains(sites: Sequence[SurveySite], level: str, depth: float) -> list[SurfaceGain]:
    frequency = np.asarray(sites[0].spectrum.frequency, float)
    vs, q, exponent = _base(sites[0].profile)[:3]
    loss = 1 / (q * frequency**exponent)
    attenuation = -np.imag(2 * np.pi * frequency / (vs * np.sqrt(1 + 1j * loss)))
    amplification = Amplification(frequency, reference="incident")
    depths = levels([site.elevation for site in sites], depth, level)
    return [SurfaceGain(amplification, attenuation, np.asarray(own)) for own in depths]


def sigmas(sites: Sequence[SurveySite], source_scatter: float) -> np.ndarray:
    """Each site's standard deviation of ln amplitude: its spectrum's own, and the source's."""
    segments = np.array([site.spectrum.segments for site in sites])
    return np.hypot(SEGMENT_SCATTER / np.sqrt(segments), source_scatter)


def check_sites(sites: Sequence[SurveySite], prior: float, source_scatter: float) -> None:
    require_positive("prior", prior)
    require("source_scatter", source_scatter, lambda v: (v >= 0) & (v < 10), "from 0 to 10")
    if not 2 <= len(sites) <= SURVEY_SITES:
        raise InputError(f"a survey needs 2 to {SURVEY_SITES} sites, not {len(sites)}")
    first = sites[0]
    frequency = np.asarray(first.spectrum.frequency)
    require_positive("frequency", frequency)
    if not 8 <= frequency.size <= SURVEY_FREQUENCIES:
        raise InputError(
            f"a survey takes 8 to {SURVEY_FREQUENCIES} frequencies, not {frequency.size}"
        )
    for site in sites:
        where, spectrum = f"site {site.name!r}", site.spectrum
        shapes = {np.shape(spectrum.frequency), np.shape(spectrum.amplitude), frequency.shape}
        if len(shapes) > 1 or not np.allclose(spectrum.frequency, frequency):
            raise InputError(f"the spectra of {where} and {first.name!r} differ in frequencies")
        require_positive(f"the spectrum of {where}", spectrum.amplitude, "point")
        require_positive(f"the segments of {where}", spectrum.segments)
        least = 0 if site.fixed else 1
        require_dry("a survey", site.profile)
        if site.profile.batch_shape or not least <= site.profile.materials - 1 <= SURVEY_LAYERS:
            raise InputError(
                f"{where} needs one profile with 1 to {SURVEY_LAYERS} layers above the base "
                "(or none, if it is fixed)"
            )
        if not np.allclose(_base(site.profile), _base(first.profile)):
            raise InputError(
                f"the half-spaces of {where} and {first.name!r} differ, but the method rests on "
                "a common base layer"
            )
    unknowns = 2 * max(site.profile.materials - 1 for site in sites)
    require_size("sites x frequencies x unknowns of a site", len(sites) * frequency.size * unknowns)
    if all(site.fixed for site in sites):
        raise InputError("every site is fixed, so there is nothing to fit")


def _base(profile: Profile) -> list[float]:
    fields = (profile.vs, profile.q, profile.q_exponent, profile.density)
    return [float(np.asarray(field)[-1]) for field in fields]


class Coupling:
    """How the sites pull on each other through their common source, to first order.

    For residuals weight * (ln gain + ln source - ln amplitude), and a prior on each unknown.

    `slopes` [site, unknown, frequency] are the derivatives of ln gain, with their mean over
    frequency removed, and zero for an unknown that cannot move.

    Each site's unknowns meet only its own residuals and the source. Eliminating them leaves a
    system as large as the spectrum, so the cost is linear in the number of sites.

    For site i let w_i be its weight (1 / sigma), r_i its residuals, and G_i [unknown, frequency]
    the derivatives of its ln gain. With p the prior's standard deviation, the Gauss-Newton
    equations give::

        C_i = (w_i^2 G_i G_i^T + I / p^2)^-1    the site's covariance if the source were known
        A_i = -w_i^2 C_i G_i                    how its unknowns answer a change of ln source
        S = sum_i w_i^2 (I + t G_i^T A_i)       at t = 1, the Schur complement of the sites' blocks

    The step of ln source is -S^-1 sum_i w_i r_i, where t is the `trust`. A quantity with the
    gradient c at site i has the variance c^T C_i c + (A_i^T c)^T S^-1 (A_i^T c).
    """

    def __init__(self, slopes: np.ndarray, weights: np.ndarray, prior: float) -> None:
        _, unknowns, count = slopes.shape
        self.weights = weights
        pulls = slopes * weights[:, None, None] ** 2
        # Each site's covariance if the source were known, and how it answers a change of source.
        self.alone = np.linalg.inv(pulls @ slopes.mT + np.eye(unknowns) / prior**2)
        self.answer = -self.alone @ pulls
        self._yielded = pulls.reshape(-1, count).T @ self.answer.reshape(-1, count)

    def source_step(self, residuals: np.ndarray, trust: float) -> tuple[np.ndarray, float]:
        """The best change of ln source, and the cost that it should save.

        `trust` is the share of the sites' answer that is counted on. With 0 the step leads to
        the sites' mean; with 1 it is the Gauss-Newton step of the whole survey.
        """
        gradient = self.weights @ residuals
        step = -self._solve(gradient, trust)
        return step, float(-gradient @ step)

    def _solve(self, right: np.ndarray, trust: float = 1) -> np.ndarray:
        rigid = np.sum(self.weights**2) * np.eye(len(self._yielded))
        return np.linalg.solve(rigid + trust * self._yielded, right)

    def deviation(self, gradients: np.ndarray) -> np.ndarray:
        """The standard deviation at each site of a quantity with `gradients` [site, unknown]."""
        through_source = np.einsum("su,suf->fs", gradients, self.answer)
        shared = np.sum(through_source * self._solve(through_source), axis=0)
        return np.sqrt(np.einsum("su,suv,sv->s", gradients, self.alone, gradients) + shared)
