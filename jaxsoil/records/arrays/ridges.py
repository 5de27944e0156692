"""From estimates at each frequency to one array's curve: which count, and which form one mode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxsoil.errors import Notice
from jaxsoil.io.curve import Curve
from jaxsoil.records.arrays import wavenumbers
from jaxsoil.records.arrays.spectra import BLOCKS, Spectra
from jaxsoil.records.arrays.wavenumbers import Geometry
from jaxsoil.records.channel import EAST, NORTH, VERTICAL

# All are shares of the velocity. The least sigma stands for errors that no scatter shows.
LEAST_SIGMA, LINE_SIGMA, GREATEST_SIGMA = 0.03, 0.10, 0.10
MOST_SCATTER = 0.15
# ESAC or Capon confirms the ring if it lies this near.
CONFIRMING = 0.08
FEWEST_PICKS = 4
# The mean square coherency must be this many times what unrelated stations would give.
_ABOVE_CHANCE = 3.0
_MOST_UNEXPLAINED = {"rayleigh": 0.4, "love": 0.6, "line": 0.15}
_SLOWEST, _FASTEST = 30.0, 5000.0
# A curve that rises by more than this with frequency has left the fundamental mode.
_MOST_RISE = 0.15


class Pick(NamedTuple):
    """At one frequency in Hz: each method's wavenumber, and the one chosen with its sigma in ln."""

    frequency: float
    methods: Mapping[str, float]
    k: float = np.nan
    sigma: float = np.nan


@dataclass(frozen=True, eq=False)
class Source:
    """The picks of one wave from one array or file, as the figure shows them.

    `wavelengths` are the shortest and longest in m that it resolves, and `stations` the places in m
    of all that have coordinates, of which `unused` took no part.
    """

    name: str
    wave: str | None
    curve: Curve | None
    picks: list[Pick] = field(default_factory=list)
    wavelengths: tuple[float, float] | None = None
    stations: Mapping[str, np.ndarray] = field(default_factory=dict)
    unused: frozenset[str] = frozenset()


def scatter(logs: np.ndarray) -> float:
    """A standard deviation that a few wild values do not move."""
    return float(1.4826 * np.median(np.abs(logs - np.median(logs))))


def rayleigh_picks(spectra: Spectra, geometry: Geometry) -> list[Pick]:
    def pick(frequency: float, blocks: np.ndarray, looks: float, greatest: float) -> Pick:
        whole = blocks.mean(axis=0)
        esac = float(wavenumbers.esac(geometry, whole))
        scatters = {"ESAC": scatter(np.log(wavenumbers.esac(geometry, blocks)))}
        if geometry.is_line:
            return _along_line(frequency, geometry, whole, esac, scatters["ESAC"])
        capon, scatters["Capon"] = _capon(geometry, blocks[:, None], greatest)
        methods = {"ESAC": esac, "Capon": capon}
        if not (starts := [k for k in methods.values() if _is_near_limits(geometry, k)]):
            return Pick(frequency, methods)
        ring = wavenumbers.fit_ring(geometry, whole, starts, looks)
        return _confirmed(frequency, ring, methods, scatters, _MOST_UNEXPLAINED["rayleigh"])

    return _scan(spectra, geometry, (VERTICAL,), spectra.frequency, pick)


def love_picks(spectra: Spectra, geometry: Geometry, rayleigh: list[Pick]) -> list[Pick]:
    """The horizontals must point along x and y. `rayleigh` are the vertical's picks."""
    radial = {one.frequency: one.methods.get("ring", one.methods["ESAC"]) for one in rayleigh}

    def pick(frequency: float, blocks: np.ndarray, looks: float, greatest: float) -> Pick:
        capon, spread = _capon(geometry, wavenumbers.transverse(blocks), greatest)
        if not _is_near_limits(geometry, capon) or spread > MOST_SCATTER:
            return Pick(frequency, {"Capon": capon})
        whole = blocks.mean(axis=0)
        ring = wavenumbers.fit_ring(geometry, whole, [capon], looks, radial[frequency])
        methods, scatters = {"Capon": capon}, {"Capon": spread}
        found = _confirmed(frequency, ring, methods, scatters, _MOST_UNEXPLAINED["love"])
        # Long Love waves are not resolved from the Rayleigh waves of their own source.
        blur = LEAST_SIGMA * (2 * np.pi / ring.k / geometry.aperture) ** 2
        return found._replace(sigma=float(np.hypot(found.sigma, blur)))

    return _scan(spectra, geometry, (EAST, NORTH), np.array(list(radial)), pick)


def _scan(
    spectra: Spectra,
    geometry: Geometry,
    components: tuple[str, ...],
    frequencies: np.ndarray,
    pick: Callable[[float, np.ndarray, float, float], Pick],
) -> list[Pick]:
    """Picks at rising frequencies, where the stations share motion, until waves are too short."""
    count = len(geometry.xy)
    between = np.tile(~np.eye(count, dtype=bool), (len(components),) * 2)
    blocks = max(1, min(BLOCKS, len(spectra.windows(*components)) // 2))
    picks: list[Pick] = []
    for frequency in frequencies.tolist():
        if frequency > _ceiling(picks, geometry.wavelengths[0]):
            break
        coherency = spectra.coherency(frequency, *components, blocks=blocks)
        looks = spectra.looks(frequency, *components)
        whole = coherency.mean(axis=0)
        # Where even the farthest stations move as one, waves are far past the longest.
        is_too_long = whole.real[:count, :count].min() > 0.75
        if not is_too_long and np.mean(np.abs(whole[between]) ** 2) * looks > _ABOVE_CHANCE:
            # Velocity does not halve from one pick to the next.
            halved = 4 * np.pi * frequency / (_latest_velocity(picks) or 1e-9)
            greatest = min(halved, _greatest_wavenumber(geometry, whole[:count, :count]))
            picks.append(pick(frequency, coherency, looks, greatest))
    return picks


def _greatest_wavenumber(geometry: Geometry, coherency: np.ndarray) -> float:
    """Stations that move in phase are under a wavelength apart, so a shorter peak is an alias."""
    nearest = np.argsort(geometry.distances)
    while len(nearest) >= 3:
        if np.median(np.real(coherency[geometry.pairs][nearest])) > 0.3:
            return 2 * np.pi / float(np.median(geometry.distances[nearest]))
        nearest = nearest[: len(nearest) // 2]
    return np.inf


def before_aliases(picks: list[Pick], shortest: float) -> list[Pick]:
    past = (n for n, one in enumerate(picks) if one.frequency > _ceiling(picks[:n], shortest))
    return picks[: next(past, None)]


def _ceiling(picks: list[Pick], shortest: float) -> float:
    """Where the latest picks reach the shortest wave. Later aliases would pass for long ones."""
    return 1.05 * (_latest_velocity(picks) or np.inf) / shortest


def _latest_velocity(picks: list[Pick]) -> float | None:
    velocity = [2 * np.pi * one.frequency / one.k for one in picks if one.k > 0][-3:]
    return float(np.median(velocity)) if len(velocity) == 3 else None


def _is_near_limits(geometry: Geometry, k: float) -> bool:
    shortest, longest = geometry.wavelengths
    return shortest / 1.3 < 2 * np.pi / k < 1.3 * longest


def _capon(geometry: Geometry, blocks: np.ndarray, greatest: float) -> tuple[float, float]:
    logs = np.log(np.hypot(*wavenumbers.capon(geometry, blocks, greatest).T) + 1e-12)
    return float(np.exp(np.median(logs))), scatter(logs)


def _confirmed(
    frequency: float,
    ring: wavenumbers.Ring,
    methods: dict[str, float],
    scatters: dict[str, float],
    most_unexplained: float,
) -> Pick:
    """The mean of the ring and the methods that confirm it.

    ESAC fails where noise comes from one side, and Capon where it comes from all. The ring holds
    in both cases, but only the other two show whether the blocks of time agree.
    """
    near = [name for name, k in methods.items() if abs(np.log(k / ring.k)) < CONFIRMING]
    steadiest = min((scatters[name] for name in near), default=np.inf)
    shown = methods | {"ring": ring.k}
    if steadiest > MOST_SCATTER or ring.unexplained > most_unexplained:
        return Pick(frequency, shown)
    logs = np.log([ring.k, *(methods[name] for name in near)])
    sigma = np.linalg.norm([LEAST_SIGMA, logs.std(ddof=1), ring.sigma, steadiest / 3])
    if sigma > GREATEST_SIGMA:
        return Pick(frequency, shown)
    # ESAC and the ring both read a little slow where coherence fades with distance; Capon does not.
    weights = [1, *(len(near) if name == "Capon" else 1 for name in near)]
    return Pick(frequency, shown, float(np.exp(np.average(logs, weights=weights))), float(sigma))


def _along_line(
    frequency: float, geometry: Geometry, coherency: np.ndarray, k: float, spread: float
) -> Pick:
    """A line sees c / cos(angle) of each wave, so it needs the J0 of noise from all sides."""
    observed = coherency[geometry.pairs]
    misfit = wavenumbers.esac_misfit(geometry, coherency).min() + np.mean(np.imag(observed) ** 2)
    if spread > MOST_SCATTER or misfit > _MOST_UNEXPLAINED["line"] * np.mean(np.abs(observed) ** 2):
        return Pick(frequency, {"ESAC": k})
    return Pick(frequency, {"ESAC": k}, k, LINE_SIGMA)


def curve_of(
    picks: list[Pick],
    wave: str,
    name: str,
    wavelengths: tuple[float, float] | None,
    notices: list[Notice],
) -> Curve | None:
    """The longest run of picks within the limits that one mode could give, as the fundamental."""
    shortest, longest = wavelengths or (0, np.inf)
    rows = [(p.frequency, p.k, p.sigma) for p in picks if shortest <= 2 * np.pi / p.k <= longest]
    frequency, k, sigma = np.reshape(rows, (-1, 3)).T
    velocity = 2 * np.pi * frequency / k
    run = _longest_run(np.log(frequency), np.log(k), (velocity > _SLOWEST) & (velocity < _FASTEST))
    if len(run) < FEWEST_PICKS:
        return None
    smooth = np.median([velocity[run][:-2], velocity[run][1:-1], velocity[run][2:]], axis=0)
    if (risen := smooth > (1 + _MOST_RISE) * np.minimum.accumulate(smooth)).any():
        run = run[: np.argmin(smooth[: risen.argmax()]) + 2]
    later = (frequency > frequency[run[-1]]) & (velocity > (1 + _MOST_RISE) * velocity[run[-1]])
    if later.sum() >= FEWEST_PICKS:
        message = (
            f"{wave.capitalize()} waves are faster again above {frequency[run[-1]]:.3g} Hz, "
            "as a higher mode or an alias would be. Those picks were left out."
        )
        notices.append(Notice("higher-mode", message))
    if len(run) < FEWEST_PICKS:
        return None
    value = velocity[run]
    return Curve(frequency[run], value, sigma[run] * value, "phase-velocity", wave, 0, label=name)


def _longest_run(log_f: np.ndarray, log_k: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Along one mode, d ln k / d ln f is the phase over the group velocity: from 0.7 to about 5."""
    runs: list[list[int]] = []
    for index in np.flatnonzero(usable).tolist():
        rise, gap = log_k[index] - log_k, log_f[index] - log_f
        follows = (gap < 0.7) & (rise > 0.7 * gap - 0.06) & (rise < 5 * gap + 0.06)
        runs.append([*max((run for run in runs if follows[run[-1]]), key=len, default=[]), index])
    return np.array(max(runs, key=len, default=[]), dtype=int)
