"""The base of the case's tables: validation that names the key, the value and the mend."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from eit_dolfinx.errors import InputError


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


_NUMERIC = BeforeValidator(_not_a_truth_value)
ANY_CASE = BeforeValidator(_lower_case)
Number = Annotated[float, _NUMERIC]
Positive = Annotated[float, Field(gt=0), _NUMERIC]
Fraction = Annotated[float, Field(ge=0, lt=1), _NUMERIC]
Whole = Annotated[int, Field(ge=0), _NUMERIC]
Ordinal = Annotated[int, Field(ge=1), _NUMERIC]


class Table(BaseModel):
    """An immutable table of a case file. Wrong values raise `InputError`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    table: ClassVar[str] = ""

    def __init__(self, /, **values: Any) -> None:
        plain = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in values.items()
        }
        try:
            super().__init__(**plain)
        except ValidationError as error:
            # Unknown keys first: a misspelt key is also reported as a missing one.
            faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            by_key: dict[object, str] = {}
            for fault in faults:
                by_key.setdefault(fault["loc"][:1], self._describe(fault))
            raise InputError("\n".join(by_key.values())) from None

    @classmethod
    def _describe(cls, fault: Mapping[str, Any]) -> str:
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return str(cause)
        key = str(fault["loc"][0]) if fault["loc"] else ""
        place = ".".join(filter(None, [cls.table, key]))
        if fault["type"] == "extra_forbidden":
            return f"unknown key {place}. {cls._suggest(key)}"
        if fault["type"] == "missing":
            return f"{place} is missing" if cls.table else f"the table [{key}] is missing"
        message = str(cause or fault["msg"]).removeprefix("Input ")
        return f"{place} = {repr(fault['input'])[:60]}: {message}"

    @classmethod
    def _suggest(cls, key: str) -> str:
        homes = [other.table for other in Table.__subclasses__() if key in other.model_fields]
        if any(homes):
            return f"Did you mean to put it under [{next(filter(None, homes))}]?"
        known = list(cls.model_fields)
        nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
        return f"Did you mean {nearest[0]}?" if nearest else f"Known keys: {', '.join(known)}"
