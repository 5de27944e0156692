"""Whether the channels of a ratio are on one scale: their units, and SAC's SCALE."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

from jaxsoil.errors import InputError, Notice, require_choice
from jaxsoil.records.channel import Channel

SacScale = Literal["multiply", "divide", "ignore"]

# obspy writes a factor as SCALE, but data centres write counts per unit, which is this large.
SENSITIVITY = 1000.0


class ScaleUse(NamedTuple):
    """A file's SCALE, if nobody has said what it means, and what was done with it."""

    file: str
    scale: float | None = None
    deed: str = ""

    @classmethod
    def of(cls, channel: Channel) -> "ScaleUse":
        if channel.sac_scale is None:
            return cls(channel.path.name)
        deed = {None: "ignored", channel.sac_scale: "multiplied by"}.get(
            channel.scale, "divided by"
        )
        return cls(channel.path.name, channel.sac_scale, deed)

    def __str__(self) -> str:
        if self.scale is None:
            return f"{self.file} has none"
        if self.deed == "ignored":
            return f"the {self.scale:g} of {self.file} was ignored"
        return f"{self.file} was {self.deed} its {self.scale:g}"


def check_sac_scale(choice: str | None) -> None:
    if choice is not None:
        require_choice("sac_scale", choice, get_args(SacScale))


def with_sac_scale(channel: Channel, choice: SacScale | None) -> Channel:
    """The channel scaled as the user chose, or else as the size of its SCALE suggests."""
    if (stated := channel.sac_scale) is None:
        return channel
    guess = "multiply" if abs(stated) <= SENSITIVITY else "divide" if channel.is_whole else "ignore"
    scale = {"multiply": stated, "divide": 1 / stated, "ignore": None}[choice or guess]
    return replace(channel, scale=scale, sac_scale=None if choice else stated)


def scale_doubts(ratios: Iterable[Sequence[ScaleUse]]) -> list[Notice]:
    """One warning for all the ratios, if a guess at SCALE bears on any. Each lists its channels."""
    unlike = [uses for uses in ratios if len({use[1:] for use in uses}) > 1]
    if not unlike:
        return []
    deeds = ", ".join(map(str, list({use[1:]: use for use in unlike[0]}.values())[:3]))
    more = f" (and so on, in {len(unlike)} pairs)" if len(unlike) > 1 else ""
    message = (
        f"The files differ in SAC's SCALE, which SAC itself never applies: {deeds}{more}. "
        "Say what their writer meant with --sac-scale: multiply, divide or ignore."
    )
    return [Notice("sac-scale", message)]


def naming_scales(message: str, channels: Sequence[Channel]) -> str:
    """A message about unlike levels, with the guess at SCALE that may have caused it."""
    doubts = scale_doubts([[*map(ScaleUse.of, channels)]])
    return f"{message}. {doubts[0].message}" if doubts else message


def require_one_unit(channels: Sequence[Channel]) -> None:
    units = {"m/s2" if c.is_si else c.unit: c for c in channels if c.is_si or c.unit}
    if len(units) > 1:
        found = " and ".join(f"{c.name} of {c.path.name} in {unit}" for unit, c in units.items())
        raise InputError(f"the channels of a ratio need one unit, but there are {found}")
