"""Synthetic noise arrays as files, and the errors of the curves that are picked from them."""

import functools

import numpy as np

from jaxsoil.records.arrays.synthetic import noise_field

RATE = 50
XY = np.array([[0, 0], [7, 2], [-4, 11], [-14, -8], [15, -16], [21, 17], [-22, 14]], float)
NAMES = [f"S{number}" for number in range(1, len(XY) + 1)]


def rayleigh(frequency):
    return 170 + 280 / (1 + (frequency / 5) ** 3)


def love(frequency):
    return 210 + 300 / (1 + (frequency / 3.5) ** 3)


TRUTH = {"rayleigh": rayleigh, "love": love}


@functools.cache
def _field(scale, seed, rate, spread):
    rng = np.random.default_rng(seed)
    return 100 * noise_field(scale * XY, rayleigh, love, rng, seconds=150, rate=rate, spread=spread)


def field(scale=1, seed=0, rate=RATE, spread=200):
    """The vertical, north and east motion, with shape (3, stations, samples)."""
    return _field(scale, seed, rate, spread).copy()


def write_columns(path, columns, rate=RATE, start=None):
    """`columns` maps headings to samples. With a `start` in s, there is a column of times."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, header = np.round(list(columns.values())), f"# rate = {rate}\n" + ",".join(columns)
    if start is not None:
        rows = np.vstack([start + np.arange(rows.shape[1]) / rate, rows])
        header = ",".join(["time", *columns])
    np.savetxt(path, rows.T, "%.15g", ",", header=header, comments="")
    return path


def write_stations(folder, motion, starts=None, names=NAMES, components="Z"):
    for index, name in enumerate(names):
        columns = dict(zip(components, motion[:, index], strict=False))
        start = None if starts is None else np.broadcast_to(starts, len(names))[index]
        write_columns(folder / f"{name}.csv", columns, start=start)
    return folder


def places(xy=XY, names=NAMES):
    return dict(zip(names, xy, strict=False))


def write_table(path, xy=XY, names=NAMES, header="station,x_m,y_m"):
    rows = (f"{name},{x:.9f},{y:.9f}" for name, (x, y) in places(xy, names).items())
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def assert_true_curves(curves, waves=("rayleigh",), fewest=15):
    assert [(curve.wave, curve.mode) for curve in curves] == [(wave, 0) for wave in waves]
    for curve in curves:
        truth = TRUTH[curve.wave](curve.frequency)
        error = np.abs(curve.value / truth - 1)
        print(f"{curve.wave}: {len(curve)} picks, {np.median(error):.1%} / {error.max():.1%}")
        assert len(curve) >= fewest
        assert np.median(error) < 0.025
        assert np.all(np.abs(curve.value - truth) < 2 * curve.sigma)


def said(picks, code):
    return " ".join(notice.message for notice in picks.notices if notice.code == code)
