"""What tells one program from another. A doubt always gives no key, which only costs time."""

import enum
import functools
import hashlib
import inspect
import os
import platform
import re
import sys
import types
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib.version
import numpy as np
from jax.extend.backend import get_default_device

from jaxsoil.programs.store import current_store

PACKAGE = Path(__file__).parent.parent

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
# Any other kernel may be a callback or a user's own, of which a program holds only the name.
_FOREIGN_KERNEL = re.compile(r"custom_call @(?!(lapack|(cu|hip)(solver|blas|sparse)?)_|Sharding\b)")
_IDLE_SETTINGS = re.compile(r"jax_(platforms|log_|logging_|explain_|debug_log_|.*_cache)")
_SETTINGS = sorted(name for name in jax.config.values if not _IDLE_SETTINGS.match(name))
_CPU_FIELDS = re.compile(r"vendor_id|cpu family|model|stepping|flags|Features|CPU (impl|part|var)")


class Description:
    """The static part of a call in words that mean the same in every process.

    Attributes
    ----------
    is_own : bool
        Whether all is plain data or the package's own code, so that the words say everything.
    has_foreign_value : bool
        Whether it holds a function or an object from elsewhere, and not just such a class.
    """

    def __init__(self, value: Any) -> None:
        self.is_own, self.has_foreign_value = True, False
        self.words = self._of(value)

    def _of(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, np.dtype):
            return repr(value)
        if isinstance(value, np.number | np.bool_):
            return [repr(value.dtype), value.tobytes()]
        if isinstance(value, jax.tree_util.PyTreeDef):
            return self._of((value.node_data(), value.children()))
        if isinstance(value, tuple | list) and not hasattr(value, "__dict__"):
            return [self._of(kind), *map(self._of, value)]
        if isinstance(value, enum.Enum):
            return [self._of(kind), value.name]
        if isinstance(value, type):
            self.is_own &= value in (tuple, list, dict, type(None)) or is_own(value)
            return name_of(value)
        if kind is types.FunctionType and is_own(value):
            return name_of(value)
        if kind.__module__.startswith("equinox.") and kind.__name__ == "_Missing":
            return "missing"
        if kind.__module__.startswith("equinox.") and kind.__name__ == "_FlattenedData":
            return self._of(_older_static_part(value))
        if isinstance(value, eqx.Module):
            return self._of(jax.tree.flatten(value))
        self.is_own, self.has_foreign_value = False, True
        return None


def _older_static_part(data: Any) -> tuple[Any, ...]:
    """Of a module in Equinox 0.13.1, where a bare object stands for what is missing."""
    wrapped = [field for field in data.wrapper_fields if type(field[1]) is not object]
    return data.dynamic_field_names, data.static_fields, wrapped


def name_of(code: Any) -> str:
    return f"{code.__module__}:{code.__qualname__}"


def is_own(code: Any) -> bool:
    """Whether a class or function is the one that a file of the package defines under its name."""
    found = module = sys.modules.get(getattr(code, "__module__", ""))
    file = Path(getattr(module, "__file__", None) or "")
    if file.suffix != ".py" or not file.is_relative_to(PACKAGE):
        return False
    for name in getattr(code, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    if isinstance(code, type):
        return found is code
    written_here = getattr(getattr(code, "__code__", None), "co_filename", None) == str(file)
    return written_here and callable(found) and inspect.unwrap(found) is code


def call_key(words: Any, arrays: list[Any], options: dict[str, Any]) -> str | None:
    """The key of a call of the package's own code, which needs no tracing."""
    try:
        # What jit itself keys on. Nothing public tells the values of user contexts.
        from jax._src.config import trace_context
    except ImportError:
        return None
    # Contexts that are not set come and go with imports, and an address says nothing.
    contexts = enumerate(map(repr, trace_context()))
    context = [(n, text) for n, text in contexts if text != "None" and " at 0x" not in text]
    shapes = [None if array is None else repr(jax.typeof(array)) for array in arrays]
    where = placement(arrays), _setting([get_default_device()])
    return _digest(words, shapes, context, where, options, _source(), _libraries())


def program_key(lowered: Any, options: dict[str, Any] | None) -> str | None:
    """The key of a lowered program, with its constants. None if its text does not say all."""
    text = lowered.as_text()
    # The text leaves out large constants, the arguments that were dropped, and weak types.
    try:
        facts, devices = lowered._lowering.compile_args, devices_of(lowered)
        unsaid = ("host_callbacks", "ordered_effects", "unordered_effects", "mut")
        if any(facts[name] for name in unsaid):
            return None
        names = ("global_out_avals", "in_shardings", "out_shardings", "committed")
        inputs = lowered.in_tree, facts["all_args_info"].in_avals, sorted(facts["kept_var_idx"])
        signature = inputs, [facts[name] for name in names]
        constants = [_fingerprint(constant) for constant in lowered._lowering.const_args]
    except (AttributeError, KeyError, TypeError):
        return None
    if _FOREIGN_KERNEL.search(text):
        return None
    return _digest(text, constants, signature, options or {}, _setting(devices))


def _fingerprint(constant: Any) -> tuple[Any, ...]:
    if not isinstance(constant, np.ndarray | jax.Array):
        raise TypeError("not an array")
    values = np.asarray(constant)
    return values.dtype, values.shape, hashlib.sha256(values.tobytes()).hexdigest()


def devices_of(lowered: Any) -> list[Any]:
    return list(lowered._lowering._device_list)


def placement(arrays: list[Any]) -> tuple[Any, ...]:
    """With the default device, what decides where a program runs."""
    return tuple(
        (position, array.format)
        for position, array in enumerate(arrays)
        if getattr(array, "committed", False)
    )


def source_is_unchanged() -> bool:
    """After an edit, the code that this process runs is neither surely the old nor the new."""
    return _source() == _source.__wrapped__()


@functools.cache
def _source() -> str:
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("*.py")):
        if file.is_file():
            digest.update(f"\0{file.relative_to(PACKAGE)}\0".encode() + file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _libraries() -> list[str]:
    from importlib import metadata

    # Optax and SciPy are slow to import.
    installed = (metadata.distributions(name=name) for name in ("optax", "scipy"))
    versions = [one.version for found in installed for one in found]
    return [sys.version, eqx.__version__, np.__version__, *versions]


def _setting(devices: list[Any]) -> list[Any]:
    """All that decides what JAX makes of a program."""
    values = jax.config.values
    settings = [(name, values[name]) for name in _SETTINGS]
    return [
        (
            jax.__version__,
            jaxlib.version.__version__,
            os.environ.get("XLA_FLAGS", ""),
            settings,
            _cpu(),
        ),
        [(d.id, d.platform, d.device_kind, d.client.platform_version) for d in devices],
    ]


@functools.cache
def _cpu() -> list[str]:
    """Its model and features. Where the system does not list them, the computer's name."""
    try:
        first = Path("/proc/cpuinfo").read_text("ascii", "replace").partition("\n\n")[0]
    except OSError:
        first = ""
    listed = list(filter(_CPU_FIELDS.match, first.splitlines()))
    return [sys.platform, platform.machine(), *(listed or [platform.processor(), platform.node()])]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


if current_store():
    _source()  # before the modules that it stands for are read
