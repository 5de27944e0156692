"""The part of `jaxsoil pick` that takes noise arrays, Geopsy's maxima and curves to merge."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxsoil.errors import InputError, Notice

if TYPE_CHECKING:
    from jaxsoil.io.curve import Curve


def takes(inputs: list[Path], coordinates: list[Path]) -> bool:
    """Whether the inputs are something other than shot gathers."""
    return bool(coordinates) or any(path.suffix.lower() == ".max" for path in inputs)


def pick_array(
    inputs: list[Path],
    coordinates: list[Path],
    band: tuple[float, float] | None,
    reading: Mapping[str, Any],
    *,
    wave: str | None = None,
    rate: float | None = None,
    components: str | None = None,
) -> tuple[list["Curve"], list[Notice], bytes]:
    """One curve for each wave and mode, the warnings, and the figure as a PNG."""
    raise InputError("noise arrays are not supported")
