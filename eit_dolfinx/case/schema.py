"""The base of the case's tables: validation that names the key, the value and the mend."""

import difflib
import inspect
import re
import textwrap
from collections.abc import Mapping
from inspect import Parameter
from typing import Annotated, Any, ClassVar, get_type_hints

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from eit_dolfinx.support.errors import InputError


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
Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]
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
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Give each table an `__init__` whose signature has its keys, for `help` and notebooks."""

        def __init__(self: Table, /, **values: Any) -> None:
            Table.__init__(self, **values)

        fields = cls.model_fields
        __init__.__annotations__ = {name: field.annotation for name, field in fields.items()}
        parameters = [Parameter("self", Parameter.POSITIONAL_ONLY)]
        for name, kind in get_type_hints(__init__).items():  # which drops the validators
            default = ... if fields[name].default_factory else fields[name].default
            default = Parameter.empty if fields[name].is_required() else default
            parameters.append(
                Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
            )
        __init__.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        cls.__init__ = __init__  # type: ignore[method-assign]
        # Any earlier would miss this signature, and on first use threads would race.
        cls.model_rebuild()

    @staticmethod
    def tables() -> list[type["Table"]]:
        """All that a case can have."""
        return [table for table in Table.__subclasses__() if table.table]

    @classmethod
    def _describe(cls, fault: Mapping[str, Any]) -> str:
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return str(cause).replace("tissues.NAME", ".".join(map(str, fault["loc"])))
        key = str(fault["loc"][0]) if fault["loc"] else ""
        place = ".".join(filter(None, [cls.table, key]))
        if fault["type"] == "extra_forbidden":
            return f"unknown key {place}. {cls._suggest(key)}"
        is_short = fault["type"] == "missing" and isinstance(fault["loc"][-1], int)
        if cls.table and (is_short or fault["type"] in ("path_type", "tuple_type")):
            meaning = meanings(cls).get(key, "")
            return f"{place} = {repr(fault['input'])[:60]} is not what the key takes. {meaning}"
        if fault["type"] == "missing":
            return f"{place} is missing" if cls.table else f"the table [{key}] is missing"
        message = str(cause or fault["msg"]).removeprefix("Input ")
        place = ".".join(map(str, fault["loc"][:2])) if key == "tissues" else place
        return f"{place} = {repr(fault['input'])[:60]}: {message}"

    @classmethod
    def _suggest(cls, key: str) -> str:
        homes = [other.table for other in Table.tables() if key in other.model_fields]
        if homes:
            return f"Did you mean to put it under [{homes[0]}]?"
        known = list(cls.model_fields)
        nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
        return f"Did you mean {nearest[0]}?" if nearest else f"Known keys: {', '.join(known)}"


def meanings(kind: type) -> dict[str, str]:
    """The entries under "Attributes:" in a class's docstring, by name."""
    section = (inspect.getdoc(kind) or "").partition("Attributes:\n")[2].split("\n\n")[0]
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def describe_keys(table: type[Table]) -> str:
    """Each key with its type, default and meaning."""
    lines, meaning = [f"[{table.table}]"], meanings(table)
    for name, parameter in inspect.signature(table).parameters.items():
        lines.append("    " + re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", str(parameter)))
        lines.append(textwrap.indent(textwrap.fill(meaning.get(name, ""), 80), 8 * " "))
    return "\n".join(lines)
