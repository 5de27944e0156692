"""What the stored formats are built of."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic
from pydantic import Field

from jaxsoil.io.validation import validated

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


class FileFormat(Part):
    format_version: int

    # The version that is written. It and every earlier one are read.
    latest: ClassVar[int]

    @classmethod
    def written(cls, contents: Document) -> Document:
        """The contents as strict JSON data. A key that the format lacks, or misses, is an error."""
        versioned = plain(contents) | {"format_version": cls.latest}
        return validated(cls, versioned, RESULT, extra="forbid").model_dump(exclude_unset=True)


class StoredWarning(Part):
    code: str
    message: str


class StoredInput(Part):
    file: str
    sha256: str | None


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
