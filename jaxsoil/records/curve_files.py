"""Ratios as curve files, which say how they were made so that a model can be treated alike."""

import math
import re
from pathlib import Path

import numpy as np

from jaxsoil.io.curve import Curve
from jaxsoil.io.curve_files import read_curve
from jaxsoil.io.text import read_text
from jaxsoil.records import shaking
from jaxsoil.records.borehole import BoreholeRatio
from jaxsoil.records.peaks import HVRatio

_HV_MARK = re.compile(rb"#\s*(GEOPSY output|kind\s*=\s*hv\b)", re.IGNORECASE)
_WINDOW_PEAKS = re.compile(r"# f0 from windows" + r"\s+(\d+(?:\.\d+)?)" * 3)
# What the curve reader must assume of any table, but is simply so in an H/V file.
_USUAL = ("unit-assumed", "bounds-as-sigma")


def ratio_curve(ratio: BoreholeRatio) -> Curve:
    metadata = {"station": ratio.station, "smoothing": f"{ratio.smoothing:g}"}
    if ratio.depths is not None:
        metadata["depths"] = ", ".join(f"{depth:g}" for depth in ratio.depths)
    metadata |= {"motion": ratio.motion, "pairs": str(len(ratio.pairs))}
    metadata |= shaking.comments(ratio.pga, ratio.strong_pga, ratio.notices)
    if ratio.masked_bands:
        # Rounded outwards, so that the bands hold their first and last rows.
        metadata["masked"] = ", ".join(
            f"{math.floor(low * 1e4) / 1e4:.4f}-{math.ceil(high * 1e4) / 1e4:.4f}"
            for low, high in ratio.masked_bands
        )
    columns = (ratio.frequency, ratio.geometric_mean, ratio.ln_sigma)
    return Curve(*columns, kind="spectral-ratio", metadata=metadata)


def hv_curve(ratio: HVRatio) -> Curve:
    settings = {
        "source": ratio.name,
        "horizontals": ratio.horizontals,
        "smoothing": ratio.smoothing and f"{ratio.smoothing:g}",
        "window": ratio.window and f"{ratio.window:g}",
        "windows": ratio.windows,
    }
    metadata = {key: str(value) for key, value in settings.items() if value is not None}
    return Curve(
        ratio.frequency, ratio.geometric_mean, ratio.ln_sigma, kind="hv", metadata=metadata
    )


def is_hv_curve(path: Path) -> bool:
    """Whether the file is a finished H/V curve, Geopsy's or ours, and not a waveform."""
    if path.suffix.lower() == ".hv":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _HV_MARK.search(file.read(400).replace(b"\0", b"")) is not None
    except OSError:
        return False


def read_hv_curve(path: Path, window: float | None = None) -> HVRatio:
    """`window` is the windows' length in s, which Geopsy's files do not hold."""
    curve = read_curve(path, kind="hv")

    def first(*keys: str) -> float | None:
        return next((numbers[0] for key in keys if (numbers := curve.numbers(key))), None)

    windows = first("windows", "number_of_windows")
    found = _WINDOW_PEAKS.search(read_text(path))
    spread = [float(number) for number in found.groups()] if found else []
    return HVRatio(
        name=path.stem,
        frequency=curve.frequency,
        geometric_mean=curve.value,
        ln_sigma=np.full(len(curve), np.nan) if curve.sigma is None else curve.sigma,
        horizontals=curve.metadata.get("horizontals"),
        smoothing=first("smoothing"),
        window=first("window") or window,
        windows=round(windows) if windows and math.isfinite(windows) else None,
        stated_peak=(spread[0], (spread[2] - spread[1]) / 2) if len(spread) == 3 else None,
        notices=tuple(notice for notice in curve.notices if notice.code not in _USUAL),
    )
