"""Tells a Q that was given as 25 from the default of 25, which an export leaves out.

A mark in the ground itself would change its pytree, so the arrays of given Q are known by their
ids. A copy that is not marked again counts as the default if it equals it.
"""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsoil.checks import is_traced
from jaxsoil.fields import DEFAULTS

_given: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def mark_given(q: Any) -> None:
    if not is_traced(q):
        _given[id(q)] = q


def pass_on_mark(q: Any, copy: Any) -> None:
    if id(q) in _given:
        mark_given(copy)


def stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A ground's fields, without a Q that is only the default."""
    q = fields["q"]
    is_stated = id(q) in _given or is_traced(q) or np.any(np.asarray(q) != DEFAULTS["q"])
    return {name: values for name, values in fields.items() if is_stated or name != "q"}
