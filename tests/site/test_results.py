"""result.json as a format: the stored sample of version 1 must stay readable."""

import json
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxsoil import InputError
from jaxsoil.documents.site import SiteFormat
from jaxsoil.io import read_model
from jaxsoil.site import read_result, write_results
from jaxsoil.site.given import read_ground
from jaxsoil.site.writing import result_files
from tests.site.helper import SAMPLE, strict_json


def test_what_is_written_reads_back(tmp_path):
    document = read_result(SAMPLE) | {"name": '矢吹 "1"'}
    document["profile"]["q"][-1] = None
    write_results(tmp_path, document, report=False)
    assert read_result(tmp_path) == strict_json(tmp_path / "result.json") == document
    table = read_model(tmp_path / "profile.csv")
    for name in ("thickness", "vs", "vp", "density", "q_exponent"):
        assert_array_equal(table.fields[name], document["profile"][name])
    assert (
        table.fields["q"][-1] == read_ground(tmp_path / "result.json", {}).fields["q"][-1] == np.inf
    )
    assert not table.notices


def test_the_format_writes_just_its_own_keys_and_any_file_name():
    document = read_result(SAMPLE) | {"format_version": 2}
    # Python spells the bytes of a name that is not UTF-8 as lone surrogates.
    document["name"] = document["data"][0]["file"] = "caf\udce9"
    document["run"]["settings"]["data"][0]["file"] = "caf\udce9.csv"
    assert json.dumps(SiteFormat.written(dict(reversed(document.items())))) == json.dumps(document)
    with pytest.raises(InputError, match="vs31 is not a known key"):
        SiteFormat.written(document | {"vs31": 1})


def test_a_write_that_fails_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    document = read_result(SAMPLE)
    write_results(tmp_path, document, report=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    document["profile"]["vs"][0] += 1
    synced = []

    def full_disk_at_the_second_file(descriptor):
        if synced:
            raise OSError(28, "No space left on device")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", full_disk_at_the_second_file)
    with pytest.raises(InputError, match="No space left"):
        write_results(tmp_path, document, report=False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_run_gives_no_profile_to_build_on(tmp_path):
    document = read_result(SAMPLE) | {"usable": False, "status": "diverged"}
    assert [path.name for path in write_results(tmp_path, document, False)] == ["result.json"]
    with pytest.raises(InputError, match="no usable profile"):
        read_ground(tmp_path / "result.json", {})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.update(format_version=3), "format_version is 3.*only 1 and 2"),
        (lambda d: d.pop("format_version"), "not a jaxsoil result"),
        (lambda d: d.update(kind="survey"), "faults"),
        (lambda d: d.pop("vs30"), "vs30 is missing"),
        (lambda d: d["profile"]["vs"].pop(), "profile has 3 values of thickness"),
        (lambda d: d["profile"]["vs"].__setitem__(0, -1), r"profile.vs\[1\]"),
        (lambda d: d["data"][0]["observed"].__setitem__(0, float("nan")), "observed"),
    ],
)
def test_a_damaged_result_is_refused_by_name(tmp_path, change, words):
    document = strict_json(SAMPLE)
    change(document)
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"result.json.*{words}"):
        read_result(tmp_path)


@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.randoms(use_true_random=True))
def test_a_mangled_result_is_drawn_or_refused(tmp_path, random):
    document = parent = strict_json(SAMPLE)
    while True:
        key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (isinstance(parent[key], dict | list) and parent[key] and random.random() < 0.9):
            break
        parent = parent[key]
    parent[key] = random.choice([None, 0, -1, 1e300, "x", [], {}, True])
    (tmp_path / "result.json").write_text(json.dumps(document))
    try:
        loaded = read_result(tmp_path)
    except InputError as error:
        assert "result.json" in str(error)
    else:
        assert "</html>" in result_files(loaded)["report.html"]
