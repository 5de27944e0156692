"""A noise array's files and coordinates to its Rayleigh and Love curves."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxsoil.errors import InputError, Notice, require_choice
from jaxsoil.io.curve import WAVES, Curve
from jaxsoil.io.paths import identity
from jaxsoil.io.tables.reading import TableOptions
from jaxsoil.io.text import PathLike
from jaxsoil.records.arrays import faults, horizontals, ridges
from jaxsoil.records.arrays.channels import listing
from jaxsoil.records.arrays.coordinates import FEWEST_STATIONS, layout_of, read_layout
from jaxsoil.records.arrays.matching import Array, match_arrays
from jaxsoil.records.arrays.merging import average_curves
from jaxsoil.records.arrays.ridges import Pick, Source
from jaxsoil.records.arrays.spectra import (
    joined,
    window_length,
    window_spectra,
)
from jaxsoil.records.arrays.stations import read_recordings
from jaxsoil.records.arrays.wavenumbers import Geometry
from jaxsoil.records.channel import EAST, NORTH
from jaxsoil.records.reading import files_in
from jaxsoil.records.spectra import USABLE_SHARE_OF_RATE, check_band

Coordinates = PathLike | Mapping[str, ArrayLike]


@dataclasses.dataclass(frozen=True, eq=False)
class ArrayPicks:
    """The dispersion curves of one or more noise arrays at a site.

    Attributes
    ----------
    curves : list of Curve
        The Rayleigh curve and, from three components, the Love curve, each taken as the
        fundamental mode. Velocities and their sigma are in m/s.
    notices : tuple of Notice
        Warnings, such as of a station that was left out.
    sources : list
        What each array gave for each wave: its `name`, `wave` and own `curve`, which may be None.
    """

    curves: list[Curve]
    notices: tuple[Notice, ...]
    sources: list[Source] = dataclasses.field(repr=False)


def pick_array(
    files: PathLike | Sequence[PathLike],
    coordinates: Coordinates | Sequence[Coordinates],
    *,
    band: tuple[float, float] | None = None,
    wave: str | None = None,
    rate: float | None = None,
    components: str | None = None,
    **options: Unpack[TableOptions],
) -> ArrayPicks:
    """Pick phase velocities from the ambient noise that an array recorded.

    A pick is the mean of ESAC, Capon's f-k and a fit of plane waves from all sides, as far as they
    agree. Wavelengths run from twice the least distance between stations to twice the greatest.
    Stations that are dead or mistimed are left out, and reversed ones set right, with a notice.

    Parameters
    ----------
    files : path or sequence of paths
        Records or folders of them, in any format of `read_record`: a file for each station or
        channel, or one for all. An array needs four stations.
    coordinates : path, mapping, or a sequence of them
        One for each layout of the stations. A table has the columns station, x and y (east and
        north, in m unless it says otherwise), or station, latitude and longitude. A mapping gives
        each station's name its x and y in m. The records show which layout is whose.
    band : (float, float), optional
        The lowest and highest frequency to keep, in Hz.
    wave : {"rayleigh", "love"}, optional
        The only wave to keep. By default three components give both.
    rate : float, optional
        The sampling rate in Hz of text columns that state none.
    components : str, optional
        The directions of unlabelled columns or traces, as for `read_record`.
    columns, units, decimal, delimiter, sheet, encoding : optional
        For the tables, as for `js.io.read_curves`.

    Returns
    -------
    ArrayPicks
        Several arrays are averaged into one curve for each wave, as by `average_curves`.

    Raises
    ------
    InputError
        If the records cannot be matched with their coordinates, or hold no coherent waves.

    Examples
    --------
    Noise that travels east at 200 m/s, which is 2 m in each sample:

    >>> places = {"A": (0, 0), "B": (6, 3), "C": (16, -9), "D": (24, 14), "E": (4, 20)}
    >>> noise = np.random.default_rng(0).normal(size=6000)
    >>> columns = np.transpose([np.roll(noise, x // 2) for x, _ in places.values()])
    >>> np.savetxt("noise.txt", columns, "%.3f", header="A B C D E", comments="")
    >>> (curve,) = js.records.pick_array("noise.txt", places, rate=100).curves
    >>> curve.wave, round(np.median(curve.value), -1).item()
    ('rayleigh', 200.0)
    """
    notices: list[Notice] = []
    check_choices(band, wave)
    sources = array_sources(files, coordinates, wave, rate, components, options, notices)
    return merged(sources, band, wave, notices)


def check_choices(band: tuple[float, float] | None, wave: str | None) -> None:
    if band is not None:
        check_band("band", (band[0] or 1e-9, min(band[1], 1e9)))
    if wave is not None:
        require_choice("wave", wave, WAVES)


def array_sources(
    files: PathLike | Sequence[PathLike],
    coordinates: Coordinates | Sequence[Coordinates],
    wave: str | None,
    rate: float | None,
    components: str | None,
    options: TableOptions,
    notices: list[Notice],
) -> list[Source]:
    tables = [coordinates] if isinstance(coordinates, str | os.PathLike | Mapping) else coordinates
    if not tables:
        raise InputError("a noise array needs the coordinates of its stations")
    named = {identity(one): one for one in tables if not isinstance(one, Mapping)}
    layouts = [read_layout(path, **options) for path in named.values()]
    layouts += [layout_of(one) for one in tables if isinstance(one, Mapping)]
    notices += [notice for layout in layouts for notice in layout.notices]
    paths = [path for path in expanded(files, notices) if identity(path) not in named]
    recordings = read_recordings(paths, rate, components, notices)
    arrays = match_arrays(recordings, layouts, notices)
    sources, failures = [], []
    for array in arrays:
        own: list[Notice] = []
        name = f"{Path(array.layout.source).name} ({listing(map(str, array.recordings), 2)})"
        try:
            sources += pick_one(array, name, wave, own)
        except InputError as error:
            failures.append(Notice("array-left-out", f"{name}: {error}."))
        notices += [one._replace(message=f"{name}: {one.message}") for one in own]
    if not sources:
        raise InputError("\n".join(one.message for one in [*failures, *_of_stations(notices)]))
    notices += failures
    return sources


def _of_stations(notices: list[Notice]) -> list[Notice]:
    return [one for one in notices if one.code not in ("unit-assumed", "encoding-assumed")][:12]


def expanded(files: PathLike | Sequence[PathLike], notices: list[Notice]) -> list[Path]:
    """The files, and those below the folders, each once."""
    left_out: list[tuple[str, str]] = []
    paths = []
    for path in map(Path, [files] if isinstance(files, str | os.PathLike) else files):
        if not os.path.exists(path):
            raise InputError(f"{listing([str(path)])} does not exist")
        paths += files_in(path, left_out) if path.is_dir() else [path]
    notices += [Notice("file-left-out", f"{file}: {reason}.") for file, reason in left_out]
    return list({identity(path): path for path in paths}.values())


def merged(
    sources: list[Source], band: tuple[float, float] | None, wave: str | None, notices: list[Notice]
) -> ArrayPicks:
    """The sources' curves as one for each wave and mode."""
    sources = [source for source in sources if wave in (None, source.wave)]
    curves = [source.curve for source in sources if source.curve is not None]
    if not curves:
        lines = [f"there are no {(wave or 'surface').capitalize()} waves to pick"]
        raise InputError("\n".join(lines + [one.message for one in _of_stations(notices)]))
    if not (inside := list(_within(curves, band))):
        every = np.concatenate([curve.frequency for curve in curves])
        raise InputError(
            f"the band holds no pick: they lie at {every.min():.3g}-{every.max():.3g} Hz"
        )
    curves = average_curves(inside)
    notices = [*notices, *(notice for curve in curves for notice in curve.notices)]
    curves = [dataclasses.replace(c, label="") if c.mode is not None else c for c in curves]
    curves.sort(key=lambda curve: (curve.wave == "love", curve.mode is None, curve.mode))
    return ArrayPicks(curves, tuple(dict.fromkeys(notices)), sources)


def _within(curves: list[Curve], band: tuple[float, float] | None) -> Iterable[Curve]:
    low, high = band or (0, np.inf)
    for curve in curves:
        if (kept := (curve.frequency >= low) & (curve.frequency <= high)).any():
            sigma = None if curve.sigma is None else curve.sigma[kept]
            frequency, value = curve.frequency[kept], curve.value[kept]
            yield dataclasses.replace(curve, frequency=frequency, value=value, sigma=sigma)


def pick_one(array: Array, name: str, wave: str | None, notices: list[Notice]) -> list[Source]:
    names = [station.name for station in array.recordings[0].stations]
    _refuse_one_place(names, Geometry(array.xy))
    seconds = window_length(array.recordings, Geometry(array.xy).aperture)
    spectra = joined([window_spectra(recording, seconds) for recording in array.recordings])
    spectra, xy = faults.sound_stations(spectra, array.xy, notices)
    places = dict(zip(names, array.xy, strict=True))

    def source(wave: str, picks: list[Pick], geometry: Geometry, used: list[str]) -> Source:
        curve = ridges.curve_of(picks, wave, name, geometry.wavelengths, notices)
        unused = frozenset(names) - set(used)
        return Source(name, wave, curve, picks, geometry.wavelengths, places, unused)

    geometry = Geometry(xy)
    rayleigh = source("rayleigh", ridges.rayleigh_picks(spectra, geometry), geometry, spectra.names)
    if rayleigh.curve is None:
        raise InputError(_why_no_curve(rayleigh.picks, geometry))
    notices += _cautions(array, geometry, rayleigh.curve)
    if wave == "rayleigh" or geometry.is_line or not {EAST, NORTH} <= spectra.motion.keys():
        return [rayleigh]
    try:
        spectra, xy = horizontals.sound_horizontals(spectra, xy, notices)
        xy, is_sure = horizontals.in_frame_of_sensors(spectra, xy, rayleigh.curve, notices)
        geometry = Geometry(xy)
        picks = ridges.love_picks(spectra, geometry, rayleigh.picks)
        love = source("love", picks, geometry, spectra.names)
        horizontals.require_love(love.curve, rayleigh.curve, is_sure)
    except InputError as error:
        notices.append(Notice("no-love-curve", f"there is no Love curve: {error}."))
        return [rayleigh]
    return [rayleigh, love]


def _cautions(array: Array, geometry: Geometry, curve: Curve) -> Iterable[Notice]:
    slowest = min(array.recordings[0].stations, key=lambda station: station.vertical.rate)
    rate, top = slowest.vertical.rate, curve.frequency[-1]
    wavelength, (shortest, longest) = curve.value / curve.frequency, geometry.wavelengths
    if top > 0.85 * USABLE_SHARE_OF_RATE * rate:
        name = listing([slowest.name])
        message = f"the curve ends at {top:.3g} Hz because {name} has {rate:g} samples a second."
        yield Notice("low-rate", message)
    elif np.ptp(np.log(wavelength)) < 0.5 * np.log(longest / shortest):
        yield Notice(
            "short-curve",
            f"the picks span wavelengths of only {wavelength.min():.3g}-{wavelength.max():.3g} m, "
            f"of the {shortest:.3g}-{longest:.3g} m that the array resolves. The noise may be "
            "weak, or a clock or a coordinate wrong.",
        )
    if (count := len(geometry.xy)) <= FEWEST_STATIONS + 1:
        message = (
            f"{count} stations cannot always show a wrong clock or place; check those yourself."
        )
        yield Notice("few-stations", message)
    if geometry.is_line:
        yield Notice(
            "line-array",
            "the stations lie on a line, which cannot see from where the noise comes. Its picks "
            f"have a sigma of {ridges.LINE_SIGMA:.0%}, and are too fast if it came from the side.",
        )


def _refuse_one_place(names: list[str], geometry: Geometry) -> None:
    if geometry.distances.min() < 1e-4 * geometry.aperture + 1e-3:
        one, other = (names[own[geometry.distances.argmin()]] for own in geometry.pairs)
        raise InputError(f"{listing([one])} and {listing([other])} have the same coordinates")


def _why_no_curve(picks: list[Pick], geometry: Geometry) -> str:
    if len(picks) < 2 * ridges.FEWEST_PICKS:
        return (
            "the stations share no motion that travels, so there is no curve: the records hold "
            "only each sensor's own noise, or their clocks differ"
        )
    shortest, longest = geometry.wavelengths
    cause = "Check that the coordinates are this array's, and the clocks"
    if geometry.is_line:
        cause = "A line needs noise from all sides; lay the stations out as an L or a circle"
    return (
        f"no steady surface waves were found at the wavelengths that the array resolves "
        f"({shortest:.3g}-{longest:.3g} m). {cause}"
    )
