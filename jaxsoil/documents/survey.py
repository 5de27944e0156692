"""A survey's result.json."""

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from jaxsoil.documents.parts import (
    FileFormat,
    Number,
    Part,
    Place,
    Positive,
    Spread,
    StoredWarning,
)


class _Layers(Part):
    thickness: Annotated[list[Positive], Field(min_length=1)]
    vs: list[Positive]
    density: list[Positive]
    q: list[Number]
    q_exponent: list[float]

    alike = ("vs", "thickness", "density", "q", "q_exponent")


class SurveySiteFormat(Part):
    name: str
    distance: Place
    elevation: Place
    fixed: bool
    natural_frequency: Positive | None
    natural_frequency_sigma: Spread
    base_depth: Positive
    base_depth_sigma: Spread
    misfit: float
    profile: _Layers
    start: _Layers
    start_frequency: Positive | None
    segments: int
    observed: list[Positive]
    predicted: list[Positive]
    incident: list[Positive]


class _Settings(Part):
    """The survey file's settings, of which the report needs these."""

    band: Annotated[list[float], Field(min_length=2, max_length=2)]
    prior: float
    level: str


class _LeftOut(Part):
    name: str
    reason: str


class _SurveyRun(Part):
    versions: dict[str, str]
    settings: dict[str, Any]
    inputs: dict[str, str]

    @pydantic.field_validator("settings")
    @classmethod
    def _has_what_is_drawn(cls, settings: dict[str, Any]) -> dict[str, Any]:
        _Settings.model_validate(settings)
        return settings


class SurveyFormat(FileFormat):
    latest = 1

    kind: Literal["survey"]
    name: str
    status: str
    misfit: float
    contrast: Number
    warnings: list[StoredWarning]
    has_distances: bool
    frequency: Annotated[list[Positive], Field(min_length=2)]
    source: list[Positive]
    sites: Annotated[list[SurveySiteFormat], Field(min_length=1)]
    left_out: list[_LeftOut]
    run: _SurveyRun

    alike = ("frequency", "source")

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        for site in self.sites:
            site.require_length(len(self.frequency), "observed", "predicted", "incident")
        return self
