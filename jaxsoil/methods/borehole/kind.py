"""Borehole ratios and site amplification in a site file, from curves or from records."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

import jaxsoil
from jaxsoil.errors import InputError
from jaxsoil.fields import DAMPING, SHEAR
from jaxsoil.io.curve import Curve
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.text import source_name
from jaxsoil.io.validation import Section, must_be
from jaxsoil.methods import values
from jaxsoil.methods.curves import CurveKind, Measurement, read_file
from jaxsoil.methods.kind import Settings, Start, Term, require_points
from jaxsoil.methods.values import NO_FLAG, READING_KEYS, key
from jaxsoil.records import shaking
from jaxsoil.records.scales import SacScale

_PAIRS = values.one_or_more(values.rising_pair_of(values.Finite))
Depths = Annotated[
    Any, must_be("[upper, lower] in m, or a list of such pairs", _PAIRS), values.PAIR_FLAG
]
Damping = Annotated[
    Literal["hysteretic", "matsuoka", "unit_modulus"] | None,
    Field(description="How Q enters an SH curve; by default hysteretic."),
]


class RatioKeys(Section):
    depths: Depths = key("Depths in m of a spectral ratio's upper and lower sensor.")
    smoothing: values.Smoothing = None
    damping: Damping = None
    # For a folder of records in place of a curve.
    records: values.File = None
    motion: Annotated[Literal["all", "weak", "strong"] | None, NO_FLAG] = None
    station: Annotated[str | None, NO_FLAG] = None
    sac_scale: Annotated[SacScale | None, NO_FLAG] = None


class AmplificationKeys(Section):
    depth: values.Depth = key(
        "Depth in m of an amplification's reference; by default the top of the half-space."
    )
    reference: Literal["incident", "outcrop", "within"] | None = key(
        "The motion that an amplification is measured against; by default incident."
    )
    smoothing: values.Smoothing = None
    damping: Damping = None


class _VerticalWaves(CurveKind):
    finds_q = True
    usual_band = (0.2, 25.0)

    def settings(self, measurement: Measurement) -> Settings:
        smoothing = measurement.numbers("smoothing")
        damping = measurement.or_default("damping", measurement.word("damping"), "hysteretic")
        if _is_smoothing_unknown(measurement):
            measurement.or_default("smoothing", None, False)
        return {"smoothing": smoothing or None, "damping": damping}

    def comments(self, settings: Settings) -> Settings:
        # "none" says that the curve was not smoothed, where silence would leave it in doubt.
        return {name: v for name, v in settings.items() if v is not None or name == "smoothing"}

    def assumptions(self, settings: Settings) -> Iterator[str]:
        yield self.premise
        if smoothing := settings["smoothing"]:
            yield f"The model is smoothed as the data were (Konno-Ohmachi, b = {smoothing:g})."

    def feels(self, settings: Settings) -> frozenset[str]:
        return SHEAR | DAMPING


class AmplificationKind(_VerticalWaves):
    Keys = AmplificationKeys
    premise = "The amplification is that of S waves that travel vertically."
    why_no_start = "which stays the same when every thickness and Vs is doubled"

    def settings(self, measurement: Measurement) -> Settings:
        common = super().settings(measurement)
        reference = measurement.or_default("reference", measurement.word("reference"), "incident")
        return {"depth": measurement.numbers("depth"), "reference": reference} | common

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.Amplification(frequency, **settings)

    def label(self, settings: Settings) -> str:
        where = "" if settings["depth"] is None else f" at {settings['depth']:g} m"
        return f"Amplification over the {settings['reference']} motion{where}"


class RatioKind(_VerticalWaves):
    Keys = RatioKeys
    implied_by = ("depths", "records")
    reads_folders = True
    premise = "The sensors record S waves that travel vertically."

    def measurements(self, entry: Any, number: int, provenance: Provenance) -> list[Measurement]:
        if (entry.file is None) == (entry.records is None):
            raise InputError(
                "give `file` (a curve) or `records` (a folder of records), one of the two"
            )
        files = entry.model_copy(update={"file": entry.file or entry.records})
        found, pairs = super().measurements(files, number, provenance), _pairs(entry)
        if len(pairs) not in (1, len(found)):
            raise InputError(
                f"depths has {len(pairs)} pairs of sensors, but the number of curves is "
                f"{len(found)}; list a file for each pair, or give one file with a `label` column"
            )
        return [
            one._replace(keys=entry.model_copy(update={"depths": pair}))
            for one, pair in zip(found, itertools.cycle(pairs))
        ]

    def curves_in(self, path: str, entry: Any, provenance: Provenance) -> list[Curve]:
        if _holds_records(path, entry):
            return [_from_records(path, entry, _pairs(entry), provenance)]
        if len(_pairs(entry)) > 1:
            return read_file(path, self.accepts[0], entry, provenance)
        return super().curves_in(path, entry, provenance)

    def settings(self, measurement: Measurement) -> Settings:
        unused = measurement.keys.given("motion", "station", "sac_scale")
        if unused and not _holds_records(measurement.path, measurement.keys):
            raise InputError(f"{next(iter(unused))} is for a folder of records, not for a curve")
        common, depths = super().settings(measurement), measurement.numbers("depths", 2)
        if depths is None:
            raise InputError("depths is missing: give the sensors' depths as [upper, lower] in m")
        for notice in shaking.of_curve(measurement.curve, measurement.file):
            measurement.provenance.warn(*notice)
        if _is_smoothing_unknown(measurement):
            measurement.provenance.warn(
                "smoothing-unknown",
                f"{measurement.file} does not say how it was smoothed, so the model was not. If "
                "the data were, Q comes out too low; set `smoothing` to their bandwidth, or to "
                "false.",
            )
        return {"depths": depths} | common

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.SpectralRatio(frequency, **settings)

    def start(self, terms: list[Term], materials: int | None, provenance: Provenance) -> Start:
        from jaxsoil.methods.borehole.start import start_from_first_peak

        require_points(sum(term.data.observed.size for term in terms))
        provenance.warn(
            "no-log",
            "A spectral ratio fixes the travel time between its sensors, but many layerings share "
            "that. Give the borehole's log with --profile (or `file` in [profile]), or add a "
            "dispersion curve; until then, rely on the travel time and not on single layers or "
            "Vs30.",
        )
        return start_from_first_peak(terms, materials)

    def label(self, settings: Settings) -> str:
        return "Spectral ratio, {:g} m over {:g} m".format(*settings["depths"])


KINDS = (
    RatioKind("spectral-ratio", "borehole spectral ratios"),
    AmplificationKind("amplification", "site amplification"),
)


def _is_smoothing_unknown(measurement: Measurement) -> bool:
    return measurement.keys.smoothing is None and "smoothing" not in measurement.curve.metadata


def _pairs(entry: Any) -> list[Any]:
    return entry.depths if entry.depths and isinstance(entry.depths[0], list) else [entry.depths]


def _holds_records(path: str, entry: Any) -> bool:
    return entry.records is not None or os.path.isdir(path)


def _from_records(path: str, entry: Any, pairs: list[Any], provenance: Provenance) -> Curve:
    from jaxsoil.records.borehole import PAIR_TABLE, borehole_ratio

    if len(pairs) > 1 or entry.smoothing is False:
        raise InputError("records give the smoothed ratio of one pair of depths")
    if unused := [key for key in entry.given(*READING_KEYS) if key != "units"]:
        raise InputError(f"{unused[0]} is for a curve's file, not for a folder of records")
    options = entry.given("smoothing", "motion", "station", "units", "sac_scale")
    if pairs[0] is not None:
        options |= {"upper_depth": pairs[0][0], "depth": pairs[0][1]}
    ratio = borehole_ratio(path, **options)
    table = Path(path, PAIR_TABLE) if os.path.isdir(path) else Path(path)
    for file in (*ratio.files, *[table] * table.exists()):
        provenance.add_input(file)
    name = provenance.name_of(path)
    provenance.assume(
        f"The ratio is the geometric mean of {len(ratio.pairs)} record pairs in {name}."
    )
    provenance.pass_on(ratio.notices, path)
    for reason in dict.fromkeys(reason for _, reason in ratio.left_out):
        files = [provenance.name_of(file) for file, why in ratio.left_out if why == reason]
        more = f" and {len(files) - 3} more" * (len(files) > 3)
        provenance.warn("files-left-out", f"Left out ({reason}): {', '.join(files[:3])}{more}.")
    if not ratio.usable.any():
        raise InputError(f"{source_name(path)}: the records are too noisy at every frequency")
    sigma = ratio.ln_sigma[ratio.usable]
    known = sigma > 0
    metadata = {"smoothing": repr(float(ratio.smoothing))}
    if ratio.depths is not None:
        metadata["depths"] = ", ".join(repr(float(depth)) for depth in ratio.depths)
    return Curve(
        ratio.frequency[ratio.usable],
        ratio.geometric_mean[ratio.usable],
        np.where(known, sigma, np.median(sigma[known])) if known.any() else None,
        kind="spectral-ratio",
        metadata=metadata,
    )
