"""The keys that give a gather's geometry, in a site file and as flags."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from jaxsoil.io.paths import PathLike
from jaxsoil.io.validation import Section
from jaxsoil.methods import values
from jaxsoil.methods.values import key

if TYPE_CHECKING:
    from jaxsoil.records.gathers.gather import Gather

_Table = Annotated[values.File, values.Flag(str)]


class GatherKeys(Section):
    """Each replaces what the files' headers say."""

    spacing: values.Positive = key("Distance between a gather's receivers, in m or in `units`.")
    source_offset: float | None = key(
        "Distance from the source to the nearest receiver, in m or in `units`. A negative one "
        "puts the source that far past channel 1.",
        allow_inf_nan=False,
    )
    geometry: _Table = key("A table of the positions of a gather's receivers and source.")
    rate: values.Positive = key("The sampling rate in Hz of text columns that state none.")


def gathers_of(paths: Sequence[PathLike], entry: Any) -> "list[Gather]":
    """Reads gathers as `entry` says, which has the keys of `GatherKeys` and of `Reading`."""
    from jaxsoil.records.gathers.reading import read_gathers

    return read_gathers(
        paths,
        geometry=entry.geometry,
        spacing=entry.spacing,
        source_offset=entry.source_offset,
        sampling_rate=entry.rate,
        units=entry.units,
        decimal=entry.decimal,
        delimiter=entry.delimiter,
        sheet=entry.sheet,
        encoding=entry.encoding,
    )
