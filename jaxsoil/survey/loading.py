"""From a survey file to its sites: each one's spectrum, and its log set on the common base."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pydantic
from pydantic import Field

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.model_files import read_model
from jaxsoil.io.paths import matching
from jaxsoil.io.tables.reading import read_table
from jaxsoil.io.text import source_name
from jaxsoil.io.validation import must_be, read_toml, validated
from jaxsoil.limits import SURVEY_LAYERS, SURVEY_SITES
from jaxsoil.observable import require_dry
from jaxsoil.plausible import implausible
from jaxsoil.profile import Profile
from jaxsoil.records.record import read_record
from jaxsoil.records.scales import SacScale, ScaleUse, scale_doubts
from jaxsoil.records.spectra import check_band
from jaxsoil.records.welch import welch_frequencies, welch_spectrum
from jaxsoil.survey.problems import SurveySite

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Finite = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Quality = Annotated[float, Field(gt=0, strict=True)]

_COLUMNS = {
    "name": ("site", "station", "id"),
    "record": ("records", "(record_)?file"),
    "log": ("boring(_log)?", "log_file"),
    "distance": ("chainage",),
    "elevation": ("altitude", "height"),
    "fixed": (),
}
_TRUTH = dict.fromkeys(("true", "yes", "y", "x", "1"), True)

FIELDS = ("vs", "density", "q", "q_exponent")
PAPER_BASE = {"density": 1950.0, "q": 0.5 / 0.03, "q_exponent": 0.5}
# Rows at the foot of a log that reach this share of the base's Vs are the base.
STIFF_SHARE = 0.95
UNLIKE_BASE = 1.25


_TRUTH |= dict.fromkeys(("false", "no", "n", "0", ""), False)


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class Soil(_Section):
    """What a log leaves out. The paper's damping is h = 0.05 / sqrt(f), and 0.03 in the base."""

    density: Positive = 1800.0
    q: Quality = 10.0
    q_exponent: Finite = 0.5


class Base(_Section):
    vs: Positive | None = None
    density: Positive | None = None
    q: Quality | None = None
    q_exponent: Finite | None = None


class Layers(_Section):
    thickness: list[Positive]
    vs: list[Positive] = Field(min_length=1)
    density: Annotated[Any, must_be("one or more positive numbers", Positive | list[Positive])] = (
        None
    )
    q: Annotated[Any, must_be("one or more positive numbers", Quality | list[Quality])] = None
    q_exponent: Annotated[Any, must_be("one or more numbers", Finite | list[Finite])] = None


class SiteEntry(_Section):
    name: str | None = None
    record: list[str] = Field(min_length=1)
    log: str | None = None
    profile: Layers | None = None
    distance: Finite | None = None
    elevation: Finite | None = None
    fixed: bool = False

    @pydantic.field_validator("record", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @pydantic.model_validator(mode="after")
    def _one_log(self) -> "SiteEntry":
        if self.log and self.profile:
            raise ValueError("has both a log and a profile; give one")
        if self.fixed and not (self.log or self.profile):
            raise ValueError("is fixed, so it needs a log of its own")
        return self


class SurveyFile(_Section):
    name: str | None = None
    band: tuple[Positive, Positive] = (0.5, 10.0)
    segment: Positive = 10.24
    reject: Annotated[Finite, Field(ge=0)] = 10.0
    level: Literal["depth", "elevation"] = "depth"
    depth: Positive = 30.0
    prior: Positive = 0.15
    source_scatter: Annotated[Finite, Field(ge=0)] = 0.0
    rate: Positive | None = None
    components: str | None = None
    # Results that were stored without this key must still match their survey files.
    sac_scale: SacScale | None = Field(None, exclude_if=lambda value: value is None)
    n_relation: Literal["japan-road", "ohta-goto"] | None = None
    base: Base = Base()
    soil: Soil = Soil()
    sites: str | None = None
    site: list[SiteEntry] = []


def read_survey_file(path: Path, notices: list[Notice]) -> SurveyFile:
    """The file's settings, with the rows of its `sites` table added to `site`."""
    fields = read_toml(path, notices, ("sites", "record", "log"))
    if isinstance(fields.get("sites"), list):
        raise InputError(f"{source_name(path)}: head each site with [[site]], not [[sites]]")
    survey = validated(SurveyFile, fields, source_name(path))
    if survey.sites is not None:
        survey.site = survey.site + _table_entries(path.parent, survey.sites)
    return survey


def _table_entries(folder: Path, name: str) -> list[SiteEntry]:
    """The table's paths are relative to itself, and come back relative to the survey file."""
    relative = Path(name.replace("\\", "/"))
    table = read_table(folder / relative, _COLUMNS)
    table.require("record")
    table.require_known(_COLUMNS)
    texts = {key: table.text(key) for key in ("name", "record", "log", "fixed") if key in table}
    lengths = {k: table.quantity(k, "length") for k in ("distance", "elevation") if k in table}
    entries = []
    for row in range(len(table)):
        fields: dict[str, Any] = {key: cells[row] for key, cells in texts.items() if cells[row]}
        fields |= {k: float(v[row]) for k, v in lengths.items() if not math.isnan(v[row])}
        for key in fields.keys() & {"record", "log"}:
            fields[key] = (relative.parent / fields[key].replace("\\", "/")).as_posix()
        if "fixed" in fields:
            fields["fixed"] = _TRUTH.get(fields["fixed"].lower(), fields["fixed"])
        entries.append(validated(SiteEntry, fields, table.where(row)))
    return entries


class _Log(NamedTuple):
    fields: dict[str, np.ndarray]  # one value for each row; thickness lacks the last
    last_thickness: float | None


@dataclass(frozen=True, eq=False)
class LoadedSurvey:
    name: str
    settings: SurveyFile
    sites: tuple[SurveySite, ...]
    has_distances: bool
    left_out: tuple[tuple[str, str], ...]  # a site's name, and why
    notices: tuple[Notice, ...]
    inputs: tuple[Path, ...]


def load_survey(path: Path) -> LoadedSurvey:
    """A site whose record or log cannot be used is left out, as long as two remain."""
    notices: list[Notice] = []
    settings, source = read_survey_file(path, notices), source_name(path)
    entries = _named(settings, source)
    distances, elevations = (_places(entries, key, source) for key in ("distance", "elevation"))
    if settings.level == "elevation" and elevations is None:
        raise InputError(f'{source}: level = "elevation" needs the elevation of every site')
    along = distances or {name: float(index + 1) for index, name in enumerate(entries)}
    inputs = [path, *([_beside(path, settings.sites)] if settings.sites else [])]
    left_out: dict[str, str] = {}
    stated = {"[base]": settings.base, "[soil]": settings.soil}
    for name, section in [*stated.items(), *((n, e.profile) for n, e in entries.items())]:
        notices += implausible(name, section.model_dump(exclude_none=True) if section else {})

    logs = {}
    for name, entry in entries.items():
        try:
            if (log := _read_log(path, entry, settings, notices, inputs)) is not None:
                logs[name] = log
        except InputError as error:
            left_out[name] = str(error)
    if not logs:
        why = "".join(f"\n  {name}: {reason}" for name, reason in left_out.items())
        raise InputError(f"{source}: no site has a usable log or profile to start from{why}")
    base = _base(settings, list(logs.values()), notices)
    profiles = {}
    for name, log in logs.items():
        try:
            profiles[name] = _on_base(name, log, base, settings.soil, notices)
        except InputError as error:
            left_out[name] = str(error)
    if missing := [key for key in FIELDS[1:] if any(key not in g.fields for g in logs.values())]:
        values = ", ".join(f"{key} = {getattr(settings.soil, key):g}" for key in missing)
        notices.append(Notice("defaults", f"Where a log gives none, the soil has {values}."))

    sites, scales = [], []
    for name, entry in entries.items():
        if name in left_out:
            continue
        try:
            files = [file for pattern in entry.record for file in _matching(path, pattern)]
            record = read_record(
                files, **settings.model_dump(include={"rate", "components", "sac_scale"})
            )
            spectrum = welch_spectrum(
                record, segment=settings.segment, band=settings.band, reject=settings.reject
            )
            profile = (
                profiles[name] if name in profiles else _borrowed(name, profiles, along, notices)
            )
        except InputError as error:
            left_out[name] = _with_keys(str(error))
            continue
        inputs += files
        scales += map(ScaleUse.of, record.live_horizontals())
        fixed = entry.fixed or profile.materials == 1
        elevation = elevations[name] if elevations else 0.0
        sites.append(SurveySite(name, spectrum, profile, along[name], elevation, fixed))
    if len(sites) < 2:
        why = "".join(f"\n  {name}: {reason}" for name, reason in left_out.items())
        raise InputError(f"{source}: a survey needs two usable sites, but has {len(sites)}{why}")
    _refuse_repeats(sites, source)
    notices += [n._replace(message=_with_keys(n.message)) for n in scale_doubts([scales])]
    notices += [Notice("site-left-out", f"{name}: {why}") for name, why in left_out.items()]
    return LoadedSurvey(
        name=settings.name or path.stem,
        settings=settings,
        sites=tuple(sites),
        has_distances=distances is not None,
        left_out=tuple(left_out.items()),
        notices=tuple(dict.fromkeys(notices)),
        inputs=tuple(dict.fromkeys(inputs)),
    )


def _with_keys(message: str) -> str:
    """A reader's advice, with the survey file's keys in place of the command line's options."""
    for key in ("rate", "components", "sac_scale"):
        message = message.replace(f"--{key.replace('_', '-')}", f"the survey file's {key}")
    return message


def _named(settings: SurveyFile, source: str) -> dict[str, SiteEntry]:
    if not 2 <= len(settings.site) <= SURVEY_SITES:
        count = len(settings.site)
        raise InputError(
            f"{source} has {count} [[site]] entries; a survey needs 2 to {SURVEY_SITES}"
        )
    check_band(f"{source}: band", settings.band)
    welch_frequencies(settings.segment, settings.band)
    names = [entry.name or _beside(Path(), entry.record[0]).stem for entry in settings.site]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{source}: {uses} sites are named {name!r}; give each its own name")
    return dict(zip(names, settings.site, strict=True))


def _places(entries: dict[str, SiteEntry], key: str, source: str) -> dict[str, float] | None:
    values = {name: getattr(entry, key) for name, entry in entries.items()}
    lacking = [name for name, value in values.items() if value is None]
    if lacking and len(lacking) < len(values):
        raise InputError(f"{source}: site {lacking[0]!r} has no {key}; give it for all or for none")
    return None if lacking else values


def _beside(survey: Path, name: str) -> Path:
    return survey.parent / name.replace("\\", "/")


def _matching(survey: Path, pattern: str) -> list[Path]:
    """The named file, or those that a pattern such as A1.*.sac matches."""
    return matching(pattern.replace("\\", "/"), survey.parent) or [_beside(survey, pattern)]


def _read_log(
    survey: Path, entry: SiteEntry, settings: SurveyFile, notices: list[Notice], inputs: list[Path]
) -> _Log | None:
    if entry.profile is not None:
        given = entry.profile.model_dump(exclude_none=True)
        require_dry("a survey", profile := Profile(**given))
        checked = profile.fields()
        return _Log({name: np.asarray(checked[name]) for name in given}, None)
    if entry.log is None:
        return None
    inputs.append(path := _beside(survey, entry.log))
    model = read_model(path, n_relation=settings.n_relation)
    require_dry("a survey", model.profile)
    # What becomes of the last row is decided, and told, against the base.
    notices += [notice for notice in model.notices if notice.code != "half-space-assumed"]
    fields = {name: model.fields[name] for name in ("thickness", *FIELDS) if name in model.fields}
    last = None if model.bottom is None else model.bottom - float(fields["thickness"].sum())
    return _Log(fields, last)


def _base(settings: SurveyFile, logs: list[_Log], notices: list[Notice]) -> dict[str, float]:
    """Each value from [base], or else the median of the logs' last rows, or else the paper's."""
    given = settings.base.model_dump(exclude_none=True)
    assumed = {}
    for name in (name for name in FIELDS if name not in given):
        last = [log.fields[name][-1] for log in logs if name in log.fields]
        assumed[name] = float(np.median(last)) if last else PAPER_BASE[name]
    if assumed:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in assumed.items())
        message = (
            f"The base layer has {values}, from the logs' last rows or by default; see [base]."
        )
        notices.append(Notice("defaults", message))
    return given | assumed


def _on_base(
    name: str, log: _Log, base: dict[str, float], soil: Soil, notices: list[Notice]
) -> Profile:
    """The log's soil on the common base, which replaces its last row and stiff rows above it."""
    vs, thickness = log.fields["vs"], log.fields["thickness"]
    rows = len(vs) - 1
    if log.last_thickness is not None and vs[-1] * UNLIKE_BASE < base["vs"]:
        rows, thickness = rows + 1, np.append(thickness, log.last_thickness)
        message = f"{name}: the log ends in soil at {thickness.sum():g} m; the base starts there."
        notices.append(Notice("log-above-base", message))
    else:
        while rows and vs[rows - 1] >= STIFF_SHARE * base["vs"]:
            rows -= 1
        if rows < len(vs) - 1 or abs(np.log(vs[-1] / base["vs"])) > np.log(UNLIKE_BASE):
            low, high = vs[rows:].min(), vs[rows:].max()
            span = f"{low:.0f}" if round(low) == round(high) else f"{low:.0f}-{high:.0f}"
            message = (
                f"{name}: below {thickness[:rows].sum():g} m the log's {span} m/s gave way to the "
                f"base's {base['vs']:.0f} m/s."
            )
            notices.append(Notice("base-replaces-log", message))
        elif log.last_thickness is not None:
            message = f"{name}: the log's last row, {log.last_thickness:g} m thick, is the base."
            notices.append(Notice("half-space-assumed", message))
    if rows > SURVEY_LAYERS:
        raise InputError(f"its log has {rows} layers above the base; the limit is {SURVEY_LAYERS}")
    if rows == 0:
        message = f"{name}: the base is at the surface, so the site is held fixed as a reference."
        notices.append(Notice("outcrop", message))
    fields = {}
    for key in FIELDS:
        above = log.fields[key][:rows] if key in log.fields else np.full(rows, getattr(soil, key))
        fields[key] = np.append(above, base[key])
    # A log that states Q and no exponent means a constant Q, as everywhere else.
    if (
        "q" in log.fields
        and "q_exponent" not in log.fields
        and "q_exponent" not in soil.model_fields_set
    ):
        fields["q_exponent"][:-1] = 0
    return Profile(thickness[:rows], **fields)


def _borrowed(
    name: str, profiles: dict[str, Profile], along: dict[str, float], notices: list[Notice]
) -> Profile:
    lenders = [other for other, profile in profiles.items() if profile.materials > 1]
    if not lenders:
        raise InputError("it has no log, and no other site's log has soil to start from")
    nearest = min(lenders, key=lambda other: abs(along[other] - along[name]))
    notices.append(Notice("log-borrowed", f"{name} has no log and starts from that of {nearest}."))
    return profiles[nearest]


def _refuse_repeats(sites: list[SurveySite], source: str) -> None:
    owners: dict[bytes, str] = {}
    for site in sites:
        owner = owners.setdefault(site.spectrum.amplitude.tobytes(), site.name)
        if owner != site.name:
            raise InputError(
                f"{source}: the sites {owner!r} and {site.name!r} have the same record"
            )
