"""Shot gathers in a site file, and what the result and the report say of their fit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxsoil
from jaxsoil.errors import InputError, Notice
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.validation import joined
from jaxsoil.limits import WAVEFIELD_TRACES, require_size
from jaxsoil.methods.kind import Kind, Settings, Start, Term
from jaxsoil.methods.values import as_list
from jaxsoil.methods.wavefield.keys import GatherKeys, gathers_of
from jaxsoil.records.gathers.recognition import is_gather

if TYPE_CHECKING:
    from jaxsoil.profile import Profile

# Shares of the power. Below the first the layers are in doubt, and below the second the whole fit.
WELL_EXPLAINED, BARELY_EXPLAINED = 0.8, 0.3
# A shot is named if it has less than this times the best one's share.
ODD_SHOT = 0.6
# The picker's notices that are about mode numbers, which this fit does without.
_OF_MODES = ("mode-in-doubt",)
_IMAGE_VELOCITIES = 120


class WavefieldKind(Kind):
    Keys = GatherKeys
    implied_by = ("spacing", "source_offset", "geometry")
    finds_q = True
    premise = (
        "The gathers were fitted as the whole wavefield of a vertical blow at a point, so no mode "
        "was assumed. The source's spectrum is unknown, and the geophones are taken to be alike."
    )

    def recognises(self, path: str) -> bool:
        return is_gather(path)

    def read(self, entry: Any, number: int, provenance: Provenance) -> list[Term]:
        from jaxsoil.methods.wavefield.shots import NEAREST, far_enough, shots_of
        from jaxsoil.records.gathers.picking import pick_gathers

        if entry.file is None:
            raise InputError("file is missing: name the shots' files, or their folder")
        if refused := [name for name in ("sigma", "misfit") if name in entry.given()]:
            raise InputError(f"{refused[0]} has no meaning for gathers, whose noise is inferred")
        paths = as_list(entry.file)
        gathers = gathers_of(paths, entry)
        traces, advice = sum(len(one.traces) for one in gathers), ": fit fewer source positions"
        require_size("the number of traces to fit", traces, WAVEFIELD_TRACES, advice)
        files = dict.fromkeys(file for gather in gathers for file in gather.files)
        for file in [*files, *filter(None, [entry.geometry])]:
            provenance.add_input(file)
        for gather in gathers:
            provenance.pass_on(gather.notices, gather.files[0])
            if near := int(np.sum(~far_enough(gather))):
                provenance.assume(
                    f"{gather.name}: {near} trace{'s' * (near > 1)} within "
                    f"{NEAREST * gather.offsets.max():.2g} m of the source went unused."
                )
        picks = pick_gathers(gathers)
        provenance.pass_on([n for n in picks.notices if n.code not in _OF_MODES], paths[0])
        shots = shots_of(gathers, picks.curves, entry.band)
        data = shots.data(weight=entry.weight or 1.0)
        settings = {"offsets": data.observable.offsets.tolist(), "decay": shots.decay}
        names = ", ".join(map(provenance.name_of, paths))
        words = self.label(settings), names, number, settings, "unknown-source"
        return [Term(data, self.name, *words, sigma_is_relative=False, source=shots)]

    def observable(self, frequency: np.ndarray, settings: Settings) -> "jaxsoil.Observable":
        return jaxsoil.Wavefield(frequency, **settings)

    def layerings(self) -> Sequence[int]:
        from jaxsoil.methods.wavefield.search import MATERIALS

        return MATERIALS

    def start_beside(
        self, term: Term, others: list[Term], materials: int, is_stated: bool
    ) -> Start:
        from jaxsoil.methods.wavefield.start import start_of

        return start_of(term.source, materials, is_stated, [other.data for other in others])

    def search(self, term: Term, counts: Sequence[int], seed: int) -> "Profile":
        from jaxsoil.methods.wavefield.search import best_ground

        return best_ground(term.source, counts, seed)

    def label(self, settings: Settings) -> str:
        count = len(settings["offsets"])
        return "Shot gather" if count == 1 else f"Shot gathers from {count} source positions"

    def stored(self, term: Term, predicted: np.ndarray, by_start: np.ndarray) -> dict[str, Any]:
        """The curve is the share of each frequency's power that is explained, against all of it."""
        from jaxsoil.methods.wavefield.shots import explained

        shares, whole = explained(term.data, predicted), np.ones(len(predicted))
        by_shot = zip(term.source.gathers, shares.mean(axis=0), strict=True)
        return {
            "frequency": term.data.frequency.ravel(),
            "observed": whole,
            "sigma": whole,
            "predicted": shares.mean(axis=1),
            "predicted_by_start": explained(term.data, by_start).mean(axis=1),
            "explained": shares.mean(),
            "shots": [{"name": one.name, "explained": share} for one, share in by_shot],
            "image": _images(term, predicted),
        }

    def blind_depth(self, curve: Mapping[str, Any]) -> float:
        return curve["image"]["shortest_wavelength"] / 3

    def warnings(self, curve: Mapping[str, Any], recordable: np.ndarray) -> Iterable[Notice]:
        return _of_fit(curve) if np.isfinite(curve["explained"]) else ()


def _images(term: Term, predicted: np.ndarray) -> dict[str, Any]:
    from jaxsoil.records.gathers.image import velocity_image

    data, (frequency, picked) = term.data, term.source.picks
    velocity = np.linspace(0.6 * picked.min(), 1.6 * picked.max(), _IMAGE_VELOCITIES)
    used = list(enumerate(data.mask.any(axis=0)))
    offsets = [data.observable.offsets[shot, own] for shot, own in used]

    def image(spectra: np.ndarray) -> np.ndarray:
        rows = [np.nan_to_num(spectra[:, shot, own]) for shot, own in used]
        return velocity_image(rows, offsets, data.frequency.ravel(), velocity).round(3)

    return {
        "velocity": velocity,
        "measured": image(data.observed),
        "modelled": image(predicted),
        "shortest_wavelength": np.min(picked / frequency),
    }


def _of_fit(curve: Mapping[str, Any]) -> Iterator[Notice]:
    label, share = curve["label"], curve["explained"]
    if share < BARELY_EXPLAINED:
        yield Notice(
            "poor-fit",
            f"{label}: the fit is poor, and explains only {share:.0%} of the power. Do not rely on "
            "this ground. Check the geometry, compare the two images in the report, and narrow the "
            "band to where the measured one has a clear ridge.",
        )
    elif share < WELL_EXPLAINED:
        yield Notice(
            "partly-explained",
            f"{label}: level layers explain {share:.0%} of the power, as is usual in the field. "
            "The rest is noise, or ground that changes along the line. Rely on the time-averaged "
            "Vs and on the band, not on single layers, Vp or Q.",
        )
    best = max(shot["explained"] for shot in curve["shots"])
    if odd := [one["name"] for one in curve["shots"] if one["explained"] < ODD_SHOT * best]:
        yield Notice(
            "shots-differ",
            f"{label}: the ground explains much less of {joined(odd[:8])} than of the other shots. "
            "Check their geometry, or fit them alone: the ground may change along the line.",
        )


KINDS = (WavefieldKind("wavefield", "shot gathers"),)
