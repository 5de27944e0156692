"""A section's result.json."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from jaxsoil.documents.parts import (
    FileFormat,
    Number,
    Part,
    Place,
    Positive,
    Speed,
    StoredInput,
    StoredWarning,
)


class _Ground(Part):
    thickness: list[Positive]
    vs: Annotated[list[Speed], Field(min_length=1)]

    alike = ("vs", "thickness")


class _Vs30(Part):
    value: Positive
    low: Positive | None
    high: Positive | None


class _FittedCurve(Part):
    label: str
    file: str
    frequency: Annotated[list[Positive], Field(min_length=1)]
    observed: list[Positive]
    predicted: list[Number]
    flags: list[str | None]
    is_velocity: bool

    alike = ("frequency", "observed", "predicted", "flags")


class _LineSite(Part):
    """`vs`, `vs_low` and `vs_high` are at the section's first depths, down to what the data see."""

    name: str
    file: str
    distance: Place
    elevation: Place | None
    coordinates: dict[str, float] | None
    misfit: Number
    misfit_alone: Number
    depth_of_investigation: Positive
    vs30: _Vs30
    site_class: dict[str, str]
    profile: _Ground
    vs: Annotated[list[Speed], Field(min_length=1)]
    vs_low: list[Speed] | None
    vs_high: list[Speed] | None
    warnings: list[StoredWarning]
    assumptions: list[str]
    data: list[_FittedCurve]

    @pydantic.model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if {len(ends or ()) for ends in (self.vs_low, self.vs_high)} not in ({0}, {len(self.vs)}):
            raise ValueError("has an interval of Vs that lacks some of its depths")
        return self


class _LeftOutSite(Part):
    name: str
    distance: Place | None
    reason: str


class _Step(Part):
    before: str
    after: str
    distance: Place


class _Layering(Part):
    layers: int
    log_likelihood: float


class _Constraint(Part):
    correlation_lengths: dict[str, Positive]
    steps: list[_Step]
    layerings: list[_Layering]


class _LineRun(Part):
    versions: dict[str, str]
    seed: int
    settings: dict[str, Any]
    inputs: list[StoredInput]


class SectionFormat(FileFormat):
    latest = 1

    kind: Literal["section"]
    name: str
    misfit: Number
    layers: int
    members: int
    warnings: list[StoredWarning]
    assumptions: list[str]
    constraint: _Constraint
    depth: Annotated[list[Speed], Field(min_length=2)]
    sites: Annotated[list[_LineSite], Field(min_length=2)]
    left_out: list[_LeftOutSite]
    run: _LineRun

    @pydantic.model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if any(len(site.vs) > len(self.depth) for site in self.sites):
            raise ValueError("has a site with more values of vs than there are depths")
        if len({site.distance for site in self.sites}) < 2:
            raise ValueError("has all its sites at one distance")
        return self
