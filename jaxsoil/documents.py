"""The stored formats: a site's result.json, a survey's, and the rows of a batch's summary.csv.

Each model both writes and reads its format, so a file that was written can be read. Keys are
written in the order in which they stand here. A later release may add keys to a version, and
reading keeps those that it does not know. Nothing here needs JAX.
"""

import json
import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from jaxsoil.errors import InputError
from jaxsoil.fields import poisson_from, water_thickness
from jaxsoil.io.text import PathLike, read_text, source_name
from jaxsoil.io.validation import joined, shown, validated

Document = dict[str, Any]

RESULT, PROFILE, REPORT = "result.json", "profile.csv", "report.html"
# Where a failed fit goes if its site has an earlier, usable result.
FAILED_FOLDER = "failed"

Positive = Annotated[float, Field(gt=1e-30, lt=1e30)]
# A Vs of 0 is water.
Speed = Annotated[float, Field(ge=0, lt=1e30)]
# None stands for a number that is infinite or that does not exist.
Number = float | None
Share = Annotated[float, Field(ge=0, le=1)]

Place = Annotated[float, Field(gt=-1e30, lt=1e30)]
Spread = Annotated[float, Field(ge=0, lt=100)] | None


class Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    # Lists that must be as long as the first of them.
    alike: ClassVar[tuple[str, ...]] = ()

    @pydantic.model_validator(mode="after")
    def _of_one_length(self) -> Self:
        for name in self.alike:
            self.require_length(len(getattr(self, self.alike[0])) - (name == "thickness"), name)
        return self

    def require_length(self, length: int, *names: str) -> None:
        for name in names:
            if (found := len(getattr(self, name))) != length:
                raise ValueError(f"has {found} values of {name}, but needs {length}")


class _File(Part):
    format_version: int

    # The version that is written. It and every earlier one are read.
    latest: ClassVar[int]

    @classmethod
    def written(cls, contents: Document) -> Document:
        """The contents as strict JSON data. A key that the format lacks, or misses, is an error."""
        versioned = plain(contents) | {"format_version": cls.latest}
        return validated(cls, versioned, RESULT, extra="forbid").model_dump(exclude_unset=True)


class _Profile(Part):
    thickness: list[Positive]
    vs: Annotated[list[Speed], Field(min_length=1)]
    vp: list[Positive]
    density: list[Positive]
    q: list[Annotated[float, Field(gt=0)] | None]
    q_exponent: list[float]

    alike = ("vs", "thickness", "vp", "density", "q", "q_exponent")

    @pydantic.model_validator(mode="after")
    def _solid(self) -> Self:
        if any(vp <= 1.1547 * vs for vp, vs in zip(self.vp, self.vs, strict=True)):
            raise ValueError("has a vp that is too low for its vs")
        if 0 in self.vs[min(self.vs.count(0), len(self.vs) - 1) :]:
            raise ValueError("has a vs of 0, which is water, that is not on top of the solids")
        return self


class _Start(_Profile):
    origin: str
    file: str | None


class _Estimate(Part):
    value: Place | None
    low: Place | None
    high: Place | None


class _BestFit(Part):
    profile: _Profile
    misfit: Number
    vs30: Number


class _Base(Part):
    kind: Literal["sensor", "contrast"]
    low: Number
    high: Number


class _DepthToVs(_Estimate):
    vs: Positive
    probability: Share | None


class _Compared(_Estimate):
    log: Positive


class _LogLayer(_Compared):
    top: Place
    bottom: Positive


class _LogComparison(Part):
    vs30: _Compared
    travel_time: _Compared | None
    layers: list[_LogLayer]


class _Class(Part):
    edition: str | None = None
    value: str
    probabilities: dict[str, Share] | None


class _SiteClass(Part):
    eurocode8: _Class
    nehrp: _Class
    asce7_22: _Class | None = None


class _Parameter(Part):
    name: str
    label: str
    unit: str
    value: Number
    low: Number
    high: Number
    start: float
    lower: float
    upper: float
    prior: Number
    on_bound: str | None
    resolution: str | None


class _Shot(Part):
    name: str
    explained: Number


class _Image(Part):
    """Each image has a row for each frequency of its curve."""

    velocity: Annotated[list[Positive], Field(min_length=2)]
    measured: list[list[float]]
    modelled: list[list[float]]
    shortest_wavelength: Positive


class _Curve(Part):
    kind: str
    label: str
    file: str
    settings: dict[str, Any]
    misfit_function: str
    weight: float
    misfit: Number
    sigma_is_relative: bool
    frequency: Annotated[list[Positive], Field(min_length=1)]
    observed: list[Positive]
    sigma: list[Positive]
    flags: list[str | None] | None = None
    predicted: list[Number]
    predicted_by_start: list[Number]
    explained: Number = None
    shots: list[_Shot] = []
    image: _Image | None = None

    alike = ("frequency", "observed", "sigma", "predicted", "predicted_by_start")

    @pydantic.model_validator(mode="after")
    def _covers_every_point(self) -> Self:
        if self.flags is not None:
            self.require_length(len(self.frequency), "flags")
        for rows in (self.image.measured, self.image.modelled) if self.image else ():
            if self.image and [*map(len, rows)] != [len(self.image.velocity)] * len(self.frequency):
                raise ValueError("has an image that lacks some of its frequencies or velocities")
        return self


class _Noise(Part):
    scale: Number
    widening: Number


class _Uncertainty(Part):
    members: int
    varied: list[str]
    noise: list[_Noise]
    depth: Annotated[list[float], Field(min_length=1)]
    vs_low: list[Speed]
    vs_median: list[Speed]
    vs_high: list[Speed]
    profiles: list[_Profile] = []

    alike = ("depth", "vs_low", "vs_median", "vs_high")


class _Convergence(Part):
    solver: str
    steps: int
    cost: list[Number]


class _Warning(Part):
    code: str
    message: str


class _Input(Part):
    file: str
    sha256: str | None


class _Run(Part):
    versions: dict[str, str]
    seed: int
    settings: dict[str, Any]
    inputs: list[_Input]
    fingerprint: str


class SiteFormat(_File):
    """Version 1 lacks the keys that have a default, here and in the parts."""

    latest = 2

    name: str
    note: str | None
    synthetic: bool
    status: str
    usable: bool
    misfit: Number
    answer: Literal["typical", "optimum"] = "optimum"
    best_fit: _BestFit | None = None
    vs30: _Estimate
    vs100ft: _Estimate | None = None
    travel_time: _Estimate
    natural_frequency: _Estimate
    base_depth: Number
    base: _Base | None = None
    depth_to_vs: list[_DepthToVs] = []
    log_comparison: _LogComparison | None = None
    site_class: _SiteClass | None
    depth_of_investigation: Positive | None
    coordinates: dict[str, float] | None
    warnings: list[_Warning]
    assumptions: list[str]
    defaults: dict[str, Any]
    profile: _Profile
    start: _Start
    parameters: list[_Parameter]
    data: Annotated[list[_Curve], Field(min_length=1)]
    uncertainty: _Uncertainty | None
    convergence: _Convergence
    run: _Run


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


class SurveyFormat(_File):
    latest = 1

    kind: Literal["survey"]
    name: str
    status: str
    misfit: float
    contrast: Number
    warnings: list[_Warning]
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


class Row(NamedTuple):
    """The columns of summary.csv, and last the profile that a section is drawn from."""

    name: str
    status: str
    usable: bool = False
    misfit: float | None = None
    vs30_m_s: float | None = None
    vs30_low_m_s: float | None = None
    vs30_high_m_s: float | None = None
    natural_frequency_hz: float | None = None
    eurocode8: str | None = None
    nehrp: str | None = None
    depth_of_investigation_m: float | None = None
    layers: int | None = None
    points: int | None = None
    x_m: float | None = None
    y_m: float | None = None
    elevation_m: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    warnings: str = ""
    reason: str = ""
    input: str = ""
    asce7_22: str | None = None
    folder: str = ""
    ground: tuple[list[float], list[float]] | None = None


def read_result(path: PathLike) -> Document:
    """Reads and checks the result.json of a site or of a survey.

    Parameters
    ----------
    path : str or Path
        The file, or its folder.

    Returns
    -------
    Its whole contents as a dict, in SI units.
    """
    path = Path(path, RESULT) if Path(path).is_dir() else path
    source, text = source_name(path), read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{source} is not a jaxsoil result: it has no format_version")
    model = SurveyFormat if is_survey(document) else SiteFormat
    if document["format_version"] not in (known := range(1, model.latest + 1)):
        raise InputError(
            f"{source}: format_version is {shown(document['format_version'])}, "
            f"but this jaxsoil reads only {joined([str(version) for version in known])}"
        )
    validated(model, document, source)
    return document


def is_survey(document: Document) -> bool:
    return document.get("kind") == "survey"


def result_fields(document: Document, path: PathLike) -> dict[str, np.ndarray]:
    """The arguments of `Profile` for a result's ground.

    Its Poisson ratio stays as Vs moves, except under water, where its Vp does.
    """
    if is_survey(document):
        raise InputError(f"{source_name(path)} is the result of a survey, not of one site")
    if not document["usable"]:
        raise InputError(f"{source_name(path)} holds no usable profile: its run failed")
    fields = {name: np.array(document["profile"][name], float) for name in _Profile.model_fields}
    fields["q"] = np.where(np.isnan(fields["q"]), np.inf, fields["q"])
    if fields["vs"].all():
        fields["poisson"] = poisson_from(fields["vs"], fields.pop("vp"))
    return fields


def water_depth(profile: Document) -> float:
    """The depth in m of the bed of a stored profile; 0 if it has no water on top."""
    return float(water_thickness(np.array(profile["thickness"]), np.array(profile["vs"])).sum())


def middle_depths(profile: Document, reach: float | None) -> np.ndarray:
    """The depth in m at which each material of a stored profile is set beside the band of Vs.

    That is its middle. The half-space counts down to `reach`, or a quarter further than its top.
    """
    tops, bed = np.cumsum([0.0, *profile["thickness"]]), water_depth(profile)
    end = max(reach or 0, bed + 1.25 * (tops[-1] - bed))
    return (tops + np.append(tops[1:], end)) / 2


def start_name(start: Document) -> str | None:
    """What the start of a result is to a reader; None if the user gave no velocities."""
    if start["origin"] != "given":
        return None
    file = start["file"]
    return (
        "start" if file is None else "earlier result" if file.lower().endswith(".json") else "log"
    )


def differs(compared: Document) -> bool:
    """Whether a log's value lies outside the interval beside it, by more than rounding."""
    log, low, high = (compared[key] for key in ("log", "low", "high"))
    return None not in (low, high) and not low - 1e-4 * log <= log <= high + 1e-4 * log


class Plain(list):
    """A long list that holds strict JSON data already, so that `plain` need not walk it."""


def plain(value: Any) -> Any:
    """Plain Python values that strict JSON can hold: NaN and infinity become None."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_plain else plain(value.tolist())
    if isinstance(value, Plain):
        return value
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
