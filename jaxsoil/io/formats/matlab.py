"""Picks in a MATLAB file: a vector of frequencies, and a column of velocities for each branch.

`scipy.io.loadmat` can crash the interpreter on a damaged file, so it runs in a child process. It
also unpacks without limit, so it is given only the numeric variables, unpacked here within ours.
"""

import contextlib
import io
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from jaxsoil.errors import InputError, advice
from jaxsoil.io import limits
from jaxsoil.io.escaping import quoted
from jaxsoil.io.formats.curve_headings import (
    ABSCISSAE,
    CURVE_TABLE,
    VALUE_ROLES,
    meaning,
    recognise,
)
from jaxsoil.io.tables.headings import listed, parse_heading, parse_units
from jaxsoil.io.tables.reading import TableOptions, table_from_text
from jaxsoil.io.tables.table import Column, Table
from jaxsoil.io.tables.workbook import number_text

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)


def is_matlab(content: bytes) -> bool:
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


def read_matlab(content: bytes, source: str, options: TableOptions) -> Table:
    arrays = _read_arrays(content, source)
    headings = {name: parse_heading(name, recognise) for name in arrays}
    along = [name for name, heading in headings.items() if heading.name in ABSCISSAE]
    if not along or not any(meaning(h.name).role in VALUE_ROLES for h in headings.values()):
        return _by_order(arrays, source, options)
    units = parse_units(options.get("units"))
    count = arrays[along[0]].size
    limits.require_at_most(source, count, limits.MAX_POINTS, "points in a curve")
    table = Table(source, [], range(1, count + 1), units=units, decimal=".", item="row")
    for name, array in arrays.items():
        heading = headings[name]
        if not heading.known:
            table.note("columns-ignored", f"the array {quoted(name)} was not used")
            continue
        columns = array.T if array.shape[0] == count else array
        if columns.shape[1] != count or not count:
            raise InputError(f"{source}: {name} has no side of {count}, the length of {along[0]}")
        limits.require_at_most(source, len(columns), limits.MAX_COLUMNS, "columns")
        limits.require_at_most(source, columns.size, limits.MAX_LINES, "values in an array")
        for index, values in enumerate(columns):
            own = heading
            if len(columns) > 1:
                order = "unknown" if index else "0"
                own = own._replace(text=f"{name} column {index + 1}", name=f"{own.name} {order}")
            table.columns.append(Column.of(own, [number_text(value) for value in values.tolist()]))
        if len(columns) > 1:
            message = f"column 1 of {name} was taken as the fundamental mode"
            table.note("modes-assumed", f"{message}, and the others as picks of unknown mode")
    return table


def _by_order(arrays: dict[str, np.ndarray], source: str, options: TableOptions) -> Table:
    """Arrays whose names say nothing: one matrix, or vectors of one length, as bare columns."""
    found = [array for array in arrays.values() if array.size > 1]
    names = listed(options.get("columns") or ())
    if len(found) == 1 and min(found[0].shape) > 1:
        across = len(names) if len(names) in found[0].shape else min(found[0].shape)
        columns = found[0].T if found[0].shape[1] == across else found[0]
    elif (
        names
        and found
        and {(array.size, 1 in array.shape) for array in found} == {(found[0].size, True)}
    ):
        columns = np.array([array.ravel() for array in found])
    else:
        held = ", ".join(map(quoted, list(arrays)[:12])) or "no real array"
        vectors = advice("columns", ", or vectors that the `columns` option names in order")
        raise InputError(f"{source} needs the arrays f (Hz) and pv (m/s){vectors}; it has {held}")
    limits.require_at_most(source, len(columns), limits.MAX_COLUMNS, "columns")
    limits.require_at_most(source, columns.shape[1], limits.MAX_POINTS, "points in a curve")
    text = "\n".join(",".join(map(number_text, row)) for row in columns.T.tolist())
    fixed: TableOptions = {"delimiter": ",", "decimal": "."}
    table = table_from_text(text, source, CURVE_TABLE, **options | fixed)
    table.item = "row"
    return table


def _read_arrays(content: bytes, source: str) -> dict[str, np.ndarray]:
    from jaxsoil.worker import isolated  # other formats need not wait for its libraries

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{source} is a MATLAB 7.3 file; save it again with the -v7 option")
    with contextlib.suppress(struct.error, zlib.error, EOFError):
        numeric = content[:_HEADER_BYTES] + b"".join(_numeric_variables(content, source))
        with contextlib.suppress(InputError):
            return isolated(_load, numeric)
    raise InputError(f"{source} is a damaged MATLAB file")


def _numeric_variables(content: bytes, source: str) -> Iterator[bytes]:
    """Each one uncompressed. A cell or a structure is passed over: it could claim any memory."""
    order = "<" if content[126:128] == b"IM" else ">"
    at, count, unpacked = _HEADER_BYTES, 0, 0
    while at < len(content):
        limits.require_at_most(source, count := count + 1, limits.MAX_COLUMNS, "variables")
        code, size = struct.unpack_from(f"{order}II", content, at)
        variable = content[at : (at := at + 8 + size)]
        whole = at <= len(content)
        if code == _COMPRESSED:
            unpacker = zlib.decompressobj()
            variable = unpacker.decompress(variable[8:], limits.MAX_UNPACKED_BYTES + 1)
            limits.require_unpacked_size(source, unpacked := unpacked + len(variable))
            whole = unpacker.eof
        code, size = struct.unpack_from(f"{order}II", variable)
        if not whole or 8 + size > len(variable):
            raise EOFError
        flags = struct.unpack_from(f"{order}I", variable, 16)[0] if code == _MATRIX and size else 0
        if flags & 0xFF in _NUMERIC_CLASSES:
            yield variable[: 8 + size]


def _load(content: bytes) -> dict[str, np.ndarray]:
    """The real matrices, by name."""
    from scipy.io import loadmat

    try:
        return {
            name: array.astype(float)
            for name, array in loadmat(io.BytesIO(content)).items()
            if name.isidentifier() and not name.startswith("__")
            if array.ndim == 2 and np.isrealobj(array)
        }
    except Exception as error:  # it raises every kind
        raise InputError(str(error)) from None
