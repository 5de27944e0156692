"""The mean surface/borehole spectral ratio of a vertical array's records."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from jaxsoil.errors import InputError, MissingReaderError, Notice, require_choice
from jaxsoil.records import pairing, shaking, spectra
from jaxsoil.records.channel import GRAVITY, LeftOut
from jaxsoil.records.pair import Pair, PairRatio, Smoother, pair_ratio
from jaxsoil.records.scales import SacScale, check_sac_scale, scale_doubts

PAIR_TABLE = "pairs.csv"
# Clean pairs replace the mean of all only if they are half of them, or enough for a steady mean.
# The two directions of one event are the least.
FEWEST_CLEAN, ENOUGH_CLEAN = 2, 8
ODD_LEVEL = 3.0
# Noise alone reaches about this signal over noise, since its estimate errs low.
ONLY_NOISE = 2.0
UNITS = {"m/s2": 1.0, "gal": 0.01, "g": GRAVITY}

Motion = Literal["all", "weak", "strong"]
Units = Literal["m/s2", "gal", "g"]


@dataclass(frozen=True, eq=False)
class BoreholeRatio:
    """The mean ratio of surface to borehole Fourier amplitude, as `borehole_ratio` returns it.

    A pair is the two sensors' records of one event in one horizontal direction.

    Attributes
    ----------
    station : str
        The station's code, or else the name of the folder or table.
    frequency : array, shape (points,)
        Rising frequencies in Hz.
    geometric_mean : array, shape (points,)
        The geometric mean of the pairs' ratios. It is above 1 where the surface moves more.
    ln_sigma : array, shape (points,)
        The standard deviation of ln(ratio) between pairs. It is NaN where one pair stands alone.
    usable : array of bool, shape (points,)
        False in noisy bands, which a fit should leave out.
    smoothing : float
        The Konno-Ohmachi bandwidth b. A model must be smoothed alike.
    depths : (float, float) or None
        The depths of the upper and the lower sensor in m, positive downwards; None if unknown.
    motion : {"all", "weak", "strong"}
        Which events were taken.
    pairs : tuple of str
        The names of each pair's two files.
    pair_curves : array, shape (pairs, points)
        Each pair's ratio. It is NaN where the pair took no part in the mean.
    files : tuple of Path
        The files that were used.
    left_out : tuple of (file, reason)
        Every other file, and why it was not used.
    notices : tuple of Notice
        Warnings, such as of clipping, of strong shaking or of an unknown depth.
    pga : array, shape (pairs,)
        The peak horizontal acceleration at the surface in each pair's event, in g: the larger of
        its two directions'. It is NaN where the records' unit is not known.
    strong_pga : float
        The peak acceleration in g from which an event counted as strong.
    """

    station: str
    frequency: np.ndarray
    geometric_mean: np.ndarray
    ln_sigma: np.ndarray
    usable: np.ndarray
    smoothing: float
    depths: tuple[float, float] | None
    motion: str
    pairs: tuple[str, ...]
    pair_curves: np.ndarray
    files: tuple[Path, ...]
    left_out: tuple[LeftOut, ...]
    notices: tuple[Notice, ...]
    pga: np.ndarray = field(default_factory=lambda: np.empty(0))
    strong_pga: float = 0.1

    @property
    def masked_bands(self) -> list[tuple[float, float]]:
        """The bands that are too noisy to be `usable`.

        Returns
        -------
        list of (float, float)
            The first and last frequency of each, in Hz.
        """
        return _bands(self.frequency, ~self.usable)


def borehole_ratio(
    source: str | os.PathLike[str],
    *,
    smoothing: float = 40.0,
    band: tuple[float, float] = (0.2, 25.0),
    points: int = 256,
    motion: Motion = "all",
    strong_pga: float = 0.1,
    units: Units | None = None,
    min_snr: float = 3.0,
    station: str | None = None,
    depth: float | None = None,
    upper_depth: float = 0.0,
    sac_scale: SacScale | None = None,
) -> BoreholeRatio:
    """Compute the mean surface-to-borehole spectral ratio of a vertical array's earthquakes.

    Parameters
    ----------
    source : path
        A folder of KiK-net records, a table whose columns `surface` and `borehole` name the files
        of each pair, or a folder with such a table called pairs.csv.
    smoothing : float
        The Konno-Ohmachi bandwidth b, from 5 to 1000. A smaller one smooths more.
    band : (float, float)
        The lowest and highest frequency in Hz. A pair counts up to 0.4 times its sampling rate.
    points : int
        The number of frequencies, which are evenly spaced in their logarithm.
    motion : {"all", "weak", "strong"}
        Which events to take. Strong shaking softens the soil and lowers the peaks.
    strong_pga : float
        The peak horizontal acceleration at the surface, in g, from which an event is strong.
    units : {"m/s2", "gal", "g"}, optional
        The unit of files that state none. It serves only to tell weak from strong motion.
    min_snr : float
        The ratio of signal to noise amplitude below which a band is masked. 0 masks nothing.
    station : str, optional
        The KiK-net station to take from a folder that holds several.
    depth : float, optional
        The lower sensor's depth in m, positive downwards, in place of what the files state.
    upper_depth : float
        The upper sensor's depth in m, positive downwards.
    sac_scale : {"multiply", "divide", "ignore"}, optional
        What to do with the SCALE of a SAC header. By default that is guessed from its size, with a
        warning if the two files of a pair differ in it.

    Returns
    -------
    BoreholeRatio
        The mean curve, its scatter, each pair's curve, and the files that were left out.

    Notes
    -----
    The two records of pair i are cut to their common time, lose their least-squares lines and
    get a Tukey taper of 5%. With U_i and B_i the surface and borehole Fourier amplitudes, and S
    the smoothing of Konno and Ohmachi (1998), the pair's ratio is r_i = S[U_i] / S[B_i]. The
    curve is exp(mean(ln r_i)), over the pairs that stand above the noise at that frequency, or
    over all of them in a masked band.

    Examples
    --------
    One pair in text files, whose surface motion is twice the borehole's:

    >>> import pathlib, tempfile
    >>> motion = np.random.default_rng(0).standard_normal(4000)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/top_NS.txt", 2 * motion)
    ...     np.savetxt(f"{folder}/deep_NS.txt", motion)
    ...     table = "surface,borehole,rate\\ntop_NS.txt,deep_NS.txt,100"
    ...     _ = pathlib.Path(folder, "pairs.csv").write_text(table)
    ...     ratio = js.records.borehole_ratio(folder, depth=50.0)
    >>> print(ratio.geometric_mean.mean().round(3), ratio.depths)
    2.0 (0.0, 50.0)
    """
    source = Path(source)
    spectra.check_range("smoothing", smoothing, 5, 1000)
    spectra.check_range("strong_pga (in g)", strong_pga, 1e-6, 5)
    spectra.check_range("min_snr", min_snr, 0)
    spectra.check_range("upper_depth", upper_depth, 0)
    if depth is not None and not upper_depth < depth < np.inf:
        raise InputError(f"depth must be more than {upper_depth:g} m, not {depth:g}")
    require_choice("motion", motion, get_args(Motion))
    if units is not None:
        require_choice("units", units, UNITS)
    check_sac_scale(sac_scale)
    spectra.log_frequencies(band, points)
    smoother = Smoother((band[0], band[1]), points, smoothing)
    left_out: list[LeftOut] = []
    try:
        candidates = _candidates(source, station, sac_scale, left_out)
        ratios = _measure(candidates, smoother, min_snr, left_out)
    except MissingReaderError as error:
        raise InputError(f"{source}: {error}") from None
    _require_pairs(source, ratios, left_out)
    if len(stations := sorted({ratio.station for ratio in ratios})) > 1:
        raise InputError(
            f"{source} holds pairs of several stations ({', '.join(stations)}): "
            f"choose one, as with --station {stations[0]}"
        )
    ratios, pga = _select_motion(source, ratios, motion, strong_pga, units, left_out)
    unscaled = [ratio.peak for ratio in ratios if not ratio.is_si]
    notices = list(shaking.of_records(pga, strong_pga, unscaled))

    logs = np.array([ratio.log_ratio for ratio in ratios])
    clean = np.array([_is_clean(ratio, min_snr) for ratio in ratios])
    reached = np.isfinite(logs).any(axis=0)
    frequency, logs, clean = smoother.frequency[reached], logs[:, reached], clean[:, reached]
    present = np.isfinite(logs).sum(axis=0)
    needed = np.minimum(np.clip(present / 2, FEWEST_CLEAN, ENOUGH_CLEAN), present)
    usable = clean.sum(axis=0) >= needed
    counted = np.where(usable, clean, np.isfinite(logs))
    mean, sigma = spectra.log_statistics(logs, counted)

    depths, depth_notices = _depths(ratios, depth, upper_depth)
    notices += [notice for ratio in ratios for notice in ratio.notices]
    notices += [*depth_notices, *_doubts(ratios, logs, min_snr)]
    if not reached.all():
        message = f"The sampling rate ends the curve at {frequency[-1]:.3g} Hz."
        notices.append(Notice("band-cut", message))
    if not usable.all():
        bands = ", ".join(f"{low:.3g}-{high:.3g}" for low, high in _bands(frequency, ~usable))
        message = f"Masked, because signal over noise is below {min_snr:g}: {bands} Hz."
        notices.append(Notice("noisy-band", message))
    used = dict.fromkeys(file for ratio in ratios for file in ratio.files)
    # A file of three components is not left out for its vertical one.
    left_out = [x for x in left_out if x.file not in used or x.reason != pairing.VERTICAL_REASON]
    return BoreholeRatio(
        station=stations[0] or source.resolve().stem,
        frequency=frequency,
        geometric_mean=mean,
        ln_sigma=sigma,
        usable=usable,
        smoothing=smoothing,
        depths=depths,
        motion=motion,
        pairs=tuple(ratio.name for ratio in ratios),
        pair_curves=np.where(counted, np.exp(logs), np.nan),
        files=tuple(map(Path, used)),
        left_out=tuple(sorted(set(left_out))),
        notices=tuple(dict.fromkeys(notices)),
        pga=pga,
        strong_pga=strong_pga,
    )


def _candidates(
    source: Path, station: str | None, sac_scale: SacScale | None, left_out: list[LeftOut]
) -> Iterator[list[Pair]]:
    if not source.exists():
        raise InputError(f"{source}: no such folder or file")
    table = source / PAIR_TABLE if source.is_dir() else source
    if table.exists():
        return ([pair] for pair in pairing.read_pairs(table, left_out, sac_scale))
    return pairing.find_pairs(source, station, left_out, sac_scale)


def _is_clean(ratio: PairRatio, min_snr: float) -> np.ndarray:
    carried = np.isfinite(ratio.log_ratio)
    return carried if ratio.snr is None else carried & (ratio.snr >= min_snr)


def _is_only_noise(ratio: PairRatio, min_snr: float) -> bool:
    if ratio.snr is None or min_snr == 0:
        return False
    # The estimate is too ragged at low frequencies for one high value there to count.
    low, high = np.array_split(ratio.snr[np.isfinite(ratio.log_ratio)], 2)
    return bool(max(np.median(low), high.max(initial=0)) < ONLY_NOISE)


def _measure(
    candidates: Iterator[list[Pair]], smoother: Smoother, min_snr: float, left_out: list[LeftOut]
) -> list[PairRatio]:
    """The first pair of each list that gives a ratio."""
    ratios = []
    for pairs in candidates:
        reasons: dict[str, str] = {}
        for pair in pairs:
            try:
                ratio = pair_ratio(pair, smoother)
                if _is_only_noise(ratio, min_snr):
                    raise InputError(
                        "a channel of the pair holds only noise (--min-snr 0 keeps it)"
                    )
            except InputError as error:
                for channel in (pair.surface, pair.borehole):
                    reasons.setdefault(str(channel.path), str(error))
                continue
            ratios.append(ratio)
            for other in pairs:
                for channel, file in zip((other.surface, other.borehole), ratio.files, strict=True):
                    reasons.setdefault(str(channel.path), f"a second copy of {file}")
            reasons = {file: why for file, why in reasons.items() if file not in ratio.files}
            break
        left_out += [LeftOut(file, reason) for file, reason in reasons.items()]
    return ratios


def _require_pairs(source: Path, ratios: list[PairRatio], left_out: list[LeftOut]) -> None:
    if ratios:
        return
    telling = sorted(set(left_out), key=lambda item: (item.reason == pairing.VERTICAL_REASON, item))
    lines = [f"  {item.file}: {item.reason}" for item in telling[:30]]
    lines += [f"  and {len(telling) - 30} more"] if len(telling) > 30 else []
    found = "Left out:" if lines else "It holds no files."
    raise InputError("\n".join([f"{source}: no usable surface and borehole pair. {found}", *lines]))


def _select_motion(
    source: Path,
    ratios: list[PairRatio],
    motion: str,
    strong_pga: float,
    units: str | None,
    left_out: list[LeftOut],
) -> tuple[list[PairRatio], np.ndarray]:
    """The pairs of the wanted events, and each one's event's PGA in g."""
    unit = np.nan if units is None else UNITS[units]
    own = np.array([ratio.peak * (1 if ratio.is_si else unit) / GRAVITY for ratio in ratios])
    if motion != "all" and np.isnan(own).any():
        raise InputError(
            f"{ratios[int(np.isnan(own).argmax())].files[0]} does not state its unit, so weak and "
            f"strong motion cannot be told apart: give --units ({', '.join(UNITS)})"
        )
    events = [ratio.event or f"pair {index}" for index, ratio in enumerate(ratios)]
    largest: dict[str, float] = {}
    for event, value in zip(events, own, strict=True):
        largest[event] = np.fmax(largest.get(event, np.nan), value)
    pga = np.array([largest[event] for event in events])
    if motion == "all":
        return ratios, pga

    keep = (pga >= strong_pga) == (motion == "strong")
    if not keep.any():
        raise InputError(
            f"{source} holds no {motion} motion: its events reach {pga.min():.3g} to "
            f"{pga.max():.3g} g, and --strong-pga is {strong_pga:g}"
        )
    other = "weak" if motion == "strong" else "strong"
    for index in np.flatnonzero(~keep):
        reason = f"{other} motion ({pga[index]:.3g} g)"
        left_out += [LeftOut(file, reason) for file in ratios[index].files]
    return [ratios[index] for index in np.flatnonzero(keep)], pga[keep]


def _depths(
    ratios: list[PairRatio], depth: float | None, upper: float
) -> tuple[tuple[float, float] | None, list[Notice]]:
    found = sorted(ratio.depth for ratio in ratios if ratio.depth is not None)
    notices = []
    if found and found[-1] - found[0] > 1:
        message = f"The pairs' sensor depths differ, from {found[0]:g} to {found[-1]:g} m."
        notices.append(Notice("depths-differ", message))
    stated = found[len(found) // 2] if found else None
    if depth is not None:
        if stated is not None and abs(stated - depth) > 1:
            message = f"The depth given, {depth:g} m, replaces the records' {stated:g} m."
            notices.append(Notice("depths-differ", message))
        return (upper, depth), notices
    if stated is not None and stated > upper:
        return (upper, stated), notices
    why = "do not hold it" if stated is None else f"give {stated:g} m, which cannot be"
    message = f"The sensor's depth is unknown: the records {why}. An inversion needs it (--depth)."
    return None, [*notices, Notice("depth-unknown", message)]


def _doubts(ratios: list[PairRatio], logs: np.ndarray, min_snr: float) -> Iterator[Notice]:
    yield from scale_doubts(ratio.scales for ratio in ratios)
    if counts := sum(ratio.is_counts for ratio in ratios):
        yield Notice(
            "no-scale-factor",
            f"{counts} of {len(ratios)} pairs hold raw counts without a scale factor. The ratio "
            "is right only if both sensors have the same gain; KiK-net's differ by up to 2.",
        )
    if min_snr and (unjudged := sum(ratio.snr is None for ratio in ratios)):
        yield Notice(
            "noise-unknown",
            f"{unjudged} of {len(ratios)} pairs have no quiet start, so their noise is not masked.",
        )
    if len(ratios) == 1:
        yield Notice("single-pair", "One pair gives no scatter, so ln_sigma is nan.")
    levels = np.nanmean(logs, axis=1)
    for ratio, offset in zip(ratios, levels - np.median(levels), strict=True):
        if abs(offset) > np.log(ODD_LEVEL):
            yield Notice(
                "odd-pair",
                f"{ratio.name} lies at {np.exp(offset):.2g} times the other pairs' level; "
                "it was used. Check its scale factors.",
            )
    if np.median(levels) < np.log(0.7):
        yield Notice(
            "ratio-below-one",
            "The surface moves less than the borehole. Are the sensors swapped, or their gains?",
        )


def _bands(frequency: np.ndarray, inside: np.ndarray) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return [(float(frequency[first]), float(frequency[last - 1])) for first, last in edges]
