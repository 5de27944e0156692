"""A survey's result as plain data, and as the tables that go beside it."""

import os
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxsoil import __version__
from jaxsoil.documents.survey import SurveyFormat, SurveySiteFormat
from jaxsoil.io.model_files import layer_columns
from jaxsoil.io.provenance import Provenance
from jaxsoil.io.writing import csv_text
from jaxsoil.profile import Profile
from jaxsoil.survey.loading import FIELDS, LoadedSurvey
from jaxsoil.survey.result import SiteResult, SurveyResult


def survey_document(survey: LoadedSurvey, result: SurveyResult) -> dict[str, Any]:
    """Strict JSON: whatever is not finite, such as an elastic Q, is None."""
    provenance = Provenance(survey.inputs[0].parent)
    for path in filter(os.path.isfile, survey.inputs):
        provenance.add_input(path)
    document = {
        "kind": "survey",
        "name": survey.name,
        "status": str(result.status),
        "misfit": result.misfit,
        "contrast": result.contrast,
        "warnings": [notice._asdict() for notice in (*result.notices, *survey.notices)],
        "has_distances": survey.has_distances,
        "frequency": result.frequency,
        "source": result.source,
        "sites": [_site(site) for site in result.sites],
        "left_out": [{"name": name, "reason": reason} for name, reason in survey.left_out],
        "run": {
            "versions": {"jaxsoil": __version__, "jax": version("jax"), "numpy": np.__version__},
            "settings": survey.settings.model_dump(exclude={"site"}),
            "inputs": provenance.hashes,
        },
    }
    return SurveyFormat.written(document)


def summary_csv(document: Mapping[str, Any]) -> str:
    columns = {
        "site": "name",
        "distance_m": "distance",
        "elevation_m": "elevation",
        "natural_frequency_hz": "natural_frequency",
        "natural_frequency_ln_sigma": "natural_frequency_sigma",
        "base_depth_m": "base_depth",
        "base_depth_ln_sigma": "base_depth_sigma",
        "misfit": "misfit",
        "fixed": "fixed",
    }
    if not document["has_distances"]:
        del columns["distance_m"]
    rows = ([site[key] for key in columns.values()] for site in document["sites"])
    return csv_text(list(columns), rows)


def profiles_csv(document: Mapping[str, Any]) -> str:
    rows, columns = [], {}
    for site in document["sites"]:
        columns = layer_columns(site["profile"])
        rows += [(site["name"], *layer) for layer in zip(*columns.values(), strict=True)]
    return csv_text(("site", *columns), rows)


def _site(result: SiteResult) -> dict[str, Any]:
    site, spectrum = result.site, result.site.spectrum
    known = (
        vars(site) | vars(result) | {"segments": spectrum.segments, "observed": spectrum.amplitude}
    )
    known |= {"profile": _layers(result.profile), "start": _layers(site.profile)}
    return {name: known[name] for name in SurveySiteFormat.model_fields}


def _layers(profile: Profile) -> dict[str, np.ndarray]:
    return {name: np.asarray(getattr(profile, name)) for name in ("thickness", *FIELDS)}
