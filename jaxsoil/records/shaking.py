"""Strong shaking in a borehole ratio: its warnings, and the comments that keep them in a file."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxsoil.errors import Notice
from jaxsoil.io.curve import Curve

STRONG, MIXED = "strong-motion", "mixed-motion"
# Peaks of an unknown unit that differ by more than this factor may be of both kinds.
WIDE_SPREAD = 5


def strong_motion(facts: str) -> Notice:
    return Notice(
        STRONG,
        f"{facts}. Strong shaking softens the soil, so a fit gives a lower Vs and Q than the "
        "ground has at small strain. For Vs30, a site class or a site-response model, make the "
        "ratio from weak events alone (--motion weak).",
    )


def mixed_motion(facts: str) -> Notice:
    return Notice(
        MIXED,
        f"{facts}, and peaks that move with the shaking blur in their mean: choose --motion weak "
        "or --motion strong.",
    )


def of_records(pga: np.ndarray, strong_pga: float, unscaled: list[float]) -> Iterator[Notice]:
    """`pga` is each pair's in g, or NaN; `unscaled` are the peaks of those that state no unit."""
    if strong := int(np.sum(pga >= strong_pga)):
        reach = f"{strong_pga:g} g or more, up to {np.nanmax(pga):.2g} g"
        yield strong_motion(f"{strong} of {len(pga)} pairs are from events of {reach}")
    if strong and np.any(pga < strong_pga):
        yield mixed_motion("The records mix weak and strong events")
    elif np.isnan(pga).any() and max(unscaled) > WIDE_SPREAD * min(unscaled):
        spread = max(unscaled) / min(unscaled)
        yield mixed_motion(
            f"The records' peaks differ {spread:.0f}-fold in an unknown unit (give --units)"
        )


def comments(pga: np.ndarray, strong_pga: float, notices: Iterable[Notice]) -> dict[str, str]:
    """What `of_curve` reads."""
    found = {}
    if np.isfinite(pga).any():
        found["greatest_pga_g"] = f"{np.nanmax(pga):.3g}"
        found["strong_pairs"] = str(np.sum(pga >= strong_pga))
    if any(notice.code == MIXED for notice in notices):
        found["mixed_motion"] = "yes"
    return found


def of_curve(curve: Curve, file: str) -> Iterator[Notice]:
    """From a file's comments. One that says only `# motion = strong` counts too."""
    said = {key: text.strip().lower() for key, text in curve.metadata.items()}
    if said.get("motion") == "strong" or any(curve.numbers("strong_pairs") or ()):
        reach = "".join(f" of up to {g:.2g} g" for g in (curve.numbers("greatest_pga_g") or ())[:1])
        yield strong_motion(f"{file} holds records of strong events{reach}")
    if said.get("mixed_motion") == "yes":
        yield mixed_motion(f"{file} is the mean of events of very different strength")
