"""Files of settings: reading TOML, checking it, and telling its faults in one message."""

import difflib
import json
import re
import tomllib
import typing
from collections.abc import Sequence
from typing import Any, TypeVar

import pydantic

from jaxsoil.errors import InputError, Notice
from jaxsoil.io.escaping import printable, quoted
from jaxsoil.io.text import PathLike, read_text, source_name

Model = TypeVar("Model", bound=pydantic.BaseModel)

_MOST_SHOWN = 12
_PHRASES = {
    "missing": "is missing",
    "int_type": "must be a whole number",
    "model_type": "must be a table",
    "dict_type": "must be a table",
}

_BACKSLASH_IN_QUOTES = re.compile(r'=\s*\[?\s*"[^"]*\\')
# A string ends at the quote that ends its value, even after the backslash that ends a folder.
_STRING = r""""[^\n]{0,4096}?"(?=[^\S\n]*(?:[],}#\n]|\Z))|'[^'\n]*'"""
_STRING_OR_COMMENT = re.compile(f"{_STRING}|#.*")
_WELL_ESCAPED = re.compile(r'"(?:[^\\"]|\\[\\"]|\\u[\da-fA-F]{4}|\\U[\da-fA-F]{8})*+"')


class Section(pydantic.BaseModel):
    """A table of a settings file. None stands for a key that the file leaves out."""

    model_config = pydantic.ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    def given(self, *names: str) -> dict[str, Any]:
        """The values that were set, of the named keys or of all."""
        found = {name: getattr(self, name) for name in names or type(self).model_fields}
        return {name: value for name, value in found.items() if value is not None}


def must_be(rule: str, spellings: Any) -> pydantic.AfterValidator:
    """Checks a value against a union of types, with one message where pydantic has one for each.

    The value stays as it was written, since a result records it and a batch resumes by it.
    """
    config = pydantic.ConfigDict(strict=True, defer_build=True)
    adapter = pydantic.TypeAdapter(spellings, config=config)

    def check(value: Any) -> Any:
        try:
            adapter.validate_python(value)
        except pydantic.ValidationError:
            raise ValueError(f"must be {rule}, not {shown(value)}") from None
        return value

    return pydantic.AfterValidator(check)


def read_toml(path: PathLike, notices: list[Notice], path_keys: Sequence[str]) -> dict[str, Any]:
    """The values of `path_keys` name files, so a backslash in them may be Windows's."""
    text = _with_windows_paths(read_text(path, notices=notices), path_keys)
    try:
        return _parsed(text)
    except (ValueError, RecursionError) as error:
        message = f"{source_name(path)} is not valid TOML: {error}{_hint(text, error)}"
        raise InputError(message) from None


def validated(model: type[Model], content: Any, source: str, extra: Any = None) -> Model:
    try:
        return model.model_validate(content, extra=extra)
    except pydantic.ValidationError as error:
        faults = [_describe(model, fault) for fault in error.errors()]
    if len(faults) == 1:
        raise InputError(f"{source}: {faults[0]}")
    more = [f"and {len(faults) - _MOST_SHOWN} more"] * (len(faults) > _MOST_SHOWN)
    raise InputError(
        "\n  ".join([f"{source} has {len(faults)} faults:", *faults[:_MOST_SHOWN], *more])
    )


def suggestion(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(word.lower()[:100], choices, 1)
    return f"did you mean {close[0]}?" if close else f"the choices are {', '.join(choices)}"


def _describe(model: type[pydantic.BaseModel], fault: Any) -> str:
    location, kind = fault["loc"], fault["type"]
    # Entries are counted from 1, as layers are in every other message.
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in location)
    field = printable("".join(parts).lstrip(".")) or "it"
    if kind == "extra_forbidden":
        return f"{field} is not a known key; {suggestion(location[-1], _keys(model, location))}"
    if kind == "value_error":
        return f"{field} {fault['ctx']['error']}"
    if kind == "missing":
        return f"{field} {_PHRASES[kind]}"
    rule = _PHRASES.get(kind) or fault["msg"].replace("Input should", "must").replace("valid ", "")
    return f"{field} {rule}, not {shown(fault['input'])}"


def shown(value: Any) -> str:
    """A value as a site file would spell it."""
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return quoted(value) if isinstance(value, str) else printable(f"{value!s:.60}")


def joined(words: Sequence[str], conjunction: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {conjunction} ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _keys(model: Any, location: tuple[Any, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            options = (annotation, *typing.get_args(annotation))
            model = next(option for option in options if hasattr(option, "model_fields"))
    return list(model.model_fields)


def _with_windows_paths(text: str, keys: Sequence[str]) -> str:
    """Doubles the backslashes of a path such as "data\\new", in which TOML would find a newline."""

    def spelled(string: re.Match[str]) -> str:
        is_plain = string[0][0] != '"' or _WELL_ESCAPED.fullmatch(string[0])
        return string[0] if is_plain else string[0].replace("\\", "\\\\")

    strings = rf"""{_STRING}|\[(?:{_STRING}|#.*|[^][="'])*+\]"""
    values = rf"\b(?:{'|'.join(keys)})\s*=\s*(?:{strings})"
    return re.sub(values, lambda value: _STRING_OR_COMMENT.sub(spelled, value[0]), text)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text from a web page or a Japanese keyboard has spaces that TOML does not count as such.
        return tomllib.loads(re.sub("[\xa0\u202f\u3000]", " ", text))


def _hint(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if line.startswith("```"):
        return "; remove the ``` lines"
    if _BACKSLASH_IN_QUOTES.search(line):
        return "; write a path with / or in 'single quotes'"
    if re.search(r"[\u2018\u2019\u201c\u201d]", line):
        return '; use straight quotes ("), not curly ones'
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "; write true and false in lower case"
    if re.search(r"=\s*([A-Za-z]|[\d.]+\s*%)", line):
        return "; put text in quotes"
    return ""
