"""The numbers and the site classes that an engineer takes from a batch of profiles.

They repeat in NumPy what `Profile` and `natural_frequency` give in JAX: for one ensemble, compiling
those would take a thousand times longer than these take to run.
"""

from typing import Any

import numpy as np

from jaxsoil.errors import require_choice
from jaxsoil.fields import nonzero_vs, water_thickness
from jaxsoil.parameters.bounds import THINNEST_LAYER
from jaxsoil.profile import Profile
from jaxsoil.pytrees import with_fields
from jaxsoil.uncertainty.codes import CLASSES as CLASSES
from jaxsoil.uncertainty.codes import CODES, ROCK, SOFT_COVER

# Trial frequencies rise in steps of 5% from half the least that a peak can have. Nearly every peak
# lies among the first few, so the rest are tried only if one does not.
SCAN_START, SCAN_STEP, SCAN_POINTS = 0.5, 1.05, (24, 96)
# The points of each finer scan.
ZOOM_POINTS = 9
ZOOMS = 6

# A base has this many times the impedance of all the ground above it, which about doubles the
# motion at resonance. It is also a step up from the ground just above, as no steady gradient is.
BASE_CONTRAST, BASE_STEP = 2.0, 1.5
# "Just above" and "just below" end at its depth over and times this, which spans a blurred step.
BASE_WINDOW = 1.5
# A contrast above this depth, in m, is the foot of the topsoil.
SHALLOWEST_BASE = 3.0


def of_profiles(profiles: Profile, depths: np.ndarray) -> dict[str, np.ndarray]:
    """Vs30, and the travel time and natural frequency of the ground above each one's depth."""
    profiles, bed = below_water(profiles)
    depths = depths - bed
    return {
        "vs30": mean_vs(profiles, 30.0),
        "travel_time": travel_time(profiles, depths),
        "natural_frequency": first_peak(profiles, depths),
    }


def below_water(profiles: Profile) -> tuple[Profile, np.ndarray]:
    """The ground with any water as a layer of no thickness, and the depth of its bed."""
    vs, thickness = np.asarray(profiles.vs), np.asarray(profiles.thickness)
    water = water_thickness(thickness, vs)
    return with_fields(profiles, vs=nonzero_vs(vs), thickness=thickness - water), water.sum(axis=-1)


def extents(profiles: Profile) -> tuple[np.ndarray, np.ndarray]:
    """The depth in m of each material's top and bottom. The half-space's bottom is inf."""
    interfaces = np.cumsum(np.asarray(profiles.thickness, float), axis=-1)
    edge = np.zeros((*interfaces.shape[:-1], 1))
    return np.concatenate([edge, interfaces], -1), np.concatenate([interfaces, edge + np.inf], -1)


def travel_time(profiles: Profile, depths: np.ndarray) -> np.ndarray:
    """The one-way vertical S-wave time in s above each profile's depth: sum(thickness / Vs)."""
    return np.sum(_thickness_above(profiles, depths) / np.asarray(profiles.vs), axis=-1)


def mean_vs(profiles: Profile, depths: Any) -> np.ndarray:
    """The time-averaged Vs in m/s above each profile's depth in m."""
    return depths / travel_time(profiles, np.asarray(depths))


def times_to(profiles: Profile, depths: np.ndarray) -> np.ndarray:
    """The travel times in s to several depths in m, as [profile, depth]."""
    return _sums_above(profiles, depths, 1 / np.asarray(profiles.vs))


def depth_to_vs(profiles: Profile, vs: float) -> np.ndarray:
    """The least depth in m at which each profile has this Vs in m/s or more; inf if nowhere."""
    tops, bottoms = extents(profiles)
    reaches = (np.asarray(profiles.vs) >= vs) & (bottoms - tops > 2 * THINNEST_LAYER)
    return np.min(np.where(reaches, tops, np.inf), axis=-1)


def base_depth(profiles: Profile, deepest: float, shallowest: float = 0) -> np.ndarray:
    """The depth in m of each profile's strongest base between two depths, or NaN if it has none.

    The impedance of a range of depths is its mass over its travel time, so a thin stiff lens is no
    base, and it does not matter how the ground is cut into layers or where its half-space begins.
    """
    tops = extents(profiles)[0]
    depths = np.maximum(tops, SHALLOWEST_BASE)
    marks = np.concatenate([depths / BASE_WINDOW, depths, depths * BASE_WINDOW], axis=-1)
    mass, time = (
        np.split(sums, 3, axis=-1)
        for sums in (_sums_above(profiles, marks, profiles.density), times_to(profiles, marks))
    )
    above, below = np.diff(mass, axis=0) / np.diff(time, axis=0)
    contrast = below / (mass[1] / time[1])
    is_base = (contrast >= BASE_CONTRAST) & (below >= BASE_STEP * above)
    is_base &= (tops >= max(shallowest, SHALLOWEST_BASE)) & (tops <= deepest)
    strongest = np.argmax(np.where(is_base, contrast * below / above, 0), axis=-1)[..., None]
    return np.where(is_base.any(axis=-1), np.take_along_axis(tops, strongest, -1)[..., 0], np.nan)


def _sums_above(profiles: Profile, depths: np.ndarray, per_metre: Any) -> np.ndarray:
    """The integral [profile, depth] of a value of each material, from the surface down."""
    tops, bottoms = (edge[..., None, :] for edge in extents(profiles))
    crossed = np.maximum(np.minimum(bottoms, depths[..., None]) - tops, 0)
    return (crossed @ np.asarray(per_metre)[..., None])[..., 0]


def first_peak(profiles: Profile, depths: np.ndarray) -> np.ndarray:
    """The lowest peak of surface/within in Hz, or NaN where there is none.

    It is the first minimum, below 1, of the motion at depth for a unit motion of the surface. A
    scan finds it, and finer scans narrow it. The scan starts from Dunkerley's lower bound, by which
    1 / omega^2 is at most the integral over depth of the mass above over the shear modulus.
    """
    thickness, density = _thickness_above(profiles, depths), np.asarray(profiles.density)
    mass = np.cumsum(density * thickness, axis=-1) - density * thickness / 2
    bound = np.sum(mass * thickness / (density * np.asarray(profiles.vs) ** 2), axis=-1)[:, None]
    start = SCAN_START / (2 * np.pi * np.sqrt(np.where(bound > 0, bound, 1)))

    def scanned(points: int) -> tuple[np.ndarray, np.ndarray]:
        scan = start * SCAN_STEP ** np.arange(points)
        motion = _motion_at_depth(profiles, depths, scan)
        inner = motion[:, 1:-1]
        return scan, (inner < motion[:, :-2]) & (inner <= motion[:, 2:]) & (inner < 1)

    scan, lowest = scanned(SCAN_POINTS[0])
    if not lowest[bound[:, 0] > 0].any(axis=1).all():
        scan, lowest = scanned(SCAN_POINTS[1])
    rows = np.arange(len(scan))
    first = np.argmax(lowest, axis=1) + 1
    peak, reach = scan[rows, first], scan[rows, first + 1] - scan[rows, first]
    for _ in range(ZOOMS):
        grid = peak[:, None] + reach[:, None] * np.linspace(-1, 1, ZOOM_POINTS)
        peak = grid[rows, np.argmin(_motion_at_depth(profiles, depths, grid), axis=1)]
        reach = 2 * reach / (ZOOM_POINTS - 1)
    return np.where(lowest.any(axis=1), peak, np.nan)


def _thickness_above(profiles: Profile, depths: np.ndarray) -> np.ndarray:
    tops, bottoms = extents(profiles)
    return np.maximum(np.minimum(bottoms, depths[..., None]) - tops, 0)


def _motion_at_depth(profiles: Profile, depths: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The size of the motion [profile, frequency] for a unit motion of the surface.

    This is the propagator of a vertical SH wave. The displacement u and s = stress / (i omega) are
    1 and 0 at the surface. A layer of thickness h, with the complex velocity v = Vs sqrt(1 + i / Q)
    and the impedance Z = density * v, carries them down as::

        u' = u cos(omega h / v) + i (s / Z) sin(omega h / v)
        s' = s cos(omega h / v) + i (u Z) sin(omega h / v)
    """
    fields = (profiles.vs, profiles.density, profiles.q, profiles.q_exponent)
    columns = (np.asarray(f).T[..., None] for f in (_thickness_above(profiles, depths), *fields))
    motion, stress = np.ones(frequency.shape, complex), np.zeros(frequency.shape, complex)
    with np.errstate(over="ignore", invalid="ignore"):
        for thickness, vs, density, q, exponent in zip(*columns, strict=True):
            if not thickness.any():
                continue
            loss = frequency**-exponent / q if exponent.any() else 1 / q
            velocity = vs * np.sqrt(1 + 1j * loss)
            up = np.exp(2j * np.pi * thickness / velocity * frequency)
            down, impedance = 1 / up, density * velocity
            even, odd = (up + down) / 2, (up - down) / 2
            motion, stress = (
                motion * even + stress * odd / impedance,
                stress * even + motion * odd * impedance,
            )
    return np.abs(motion)


def site_class(profile: Profile, code: str = "eurocode8") -> np.ndarray:
    """The seismic site class of a profile, as far as Vs decides it.

    Classes that rest on other soil tests (S1, S2, F, and E by soft clay) are not told.

    Parameters
    ----------
    profile : Profile
        One ground, or a batch. Under water the class is that of the bed.
    code : {"eurocode8", "nehrp", "asce7_22"}, default "eurocode8"
        Eurocode 8 (EN 1998-1:2004), the NEHRP Provisions of 1997 to 2015 with their limits in m/s,
        or ASCE/SEI 7-22.

    Returns
    -------
    ndarray of str
        The letter of each profile, with the shape of the batch.

    Notes
    -----
    By Vs30 in m/s::

        class       A        B        C        D        E
        eurocode8   > 800    > 360    >= 180   < 180
        nehrp       > 1500   > 760    > 360    >= 180   < 180

    Eurocode 8's class E goes before the others. It is 5 to 20 m of ground with a mean Vs of at most
    360 m/s, on rock that is faster than 800 m/s from there down to 30 m.

    ASCE 7-22 goes by the time-averaged Vs of the top 100 ft (30.48 m), in ft/s::

        A        B        BC       C        CD       D       DE      E
        > 5000   > 3000   > 2100   > 1450   > 1000   > 700   > 500   <= 500

    Examples
    --------
    >>> ground = js.Profile([10, 20], [150, 300, 700])  # Vs30 is 225 m/s
    >>> print(js.uncertainty.site_class(ground), js.uncertainty.site_class(ground, "nehrp"))
    C D
    """
    require_choice("code", code, CLASSES)
    profile, _ = below_water(profile)
    letter = CODES[code].letter(mean_vs(profile, CODES[code].depth))
    if code != "eurocode8":
        return letter
    # The cover ends where rock begins and goes on down to 30 m.
    vs, (tops, bottoms) = np.asarray(profile.vs), extents(profile)
    cover = np.max(np.where((vs <= ROCK) & (tops < 30), bottoms, 0), axis=-1)
    thin = (cover >= SOFT_COVER[0]) & (cover <= SOFT_COVER[1])
    soft = np.round(mean_vs(profile, np.clip(cover, *SOFT_COVER)), 6) <= 360
    return np.where(thin & soft, "E", letter)
