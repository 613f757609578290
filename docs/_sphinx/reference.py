"""Replaces each line that ends in `<!-- generated: NAME -->` by Markdown made from the code."""

import inspect
import json
import re
from dataclasses import is_dataclass
from pathlib import Path
from types import NoneType
from typing import Literal, get_args, get_origin

from typer.main import get_command

import eit_dolfinx as eit
from eit_dolfinx.case.schema import Table, meanings
from eit_dolfinx.cli.app import app as command_line
from eit_dolfinx.support import codes

KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file"}
CODES = {
    "The data is misread\n\nThese warnings make a result unfit.": codes.MISREADINGS,
    "The picture is in doubt\n\nThese warnings make a result doubtful.": codes.DOUBTS,
    "Mended or harmless\n\nThese warnings leave a result sound.": codes.HARMLESS,
    "Of a recording\n\nThese warnings make the images of change doubtful, and not the baseline's "
    "absolute image.": codes.OF_CHANGES,
    "Notes\n\nThese only inform.": codes.NOTES,
}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def kinds(annotation):
    """What a key takes, in TOML's terms."""
    origin = get_origin(annotation)
    if origin is Literal:
        return [f"`{json.dumps(value, ensure_ascii=False)}`" for value in get_args(annotation)]
    if origin in (tuple, dict):
        return ["list" if origin is tuple else "table"]
    if origin:
        return [kind for own in get_args(annotation) if own is not NoneType for kind in kinds(own)]
    return [KINDS.get(annotation, "table")]


def key_row(parameter, meaning):
    takes = ", ".join(dict.fromkeys(kinds(parameter.annotation)))
    if parameter.default is parameter.empty:
        meaning += " Required."
    elif parameter.default not in (None, (), {}):
        meaning += f" Default: `{json.dumps(parameter.default)}`."
    return [f"`{parameter.name}`", takes, meaning]


def keys():
    order = list(eit.Case.model_fields)
    for own in sorted(Table.tables(), key=lambda t: (order.index(t.table.split(".")[0]), t.table)):
        yield f"## `[{own.table}]`"
        yield inspect.getdoc(own).partition("Attributes:")[0]
        parameters, meaning = inspect.signature(own).parameters.values(), meanings(own)
        yield table(["Key", "Takes", "Meaning"], [key_row(p, meaning[p.name]) for p in parameters])


def finding_codes():
    for heading, group in CODES.items():
        yield f"## {heading}"
        yield table(["Code", "Meaning"], [[f"`{code}`", text] for code, text in group.items()])


def commands():
    for name, command in get_command(command_line).commands.items():
        rows = []
        for parameter in command.params:
            words = [word for word in parameter.opts if word.startswith("-")]
            rows.append(
                [f"`{' '.join([*words, parameter.metavar or '']).strip()}`", parameter.help]
            )
        yield from (f"## `eit-dolfinx {name}`", command.help, table(["Argument", "Meaning"], rows))


def names():
    public = {name: getattr(eit, name) for name in eit.__all__}
    for heading, is_class in ("Functions", False), ("Classes", True):
        yield f"## {heading}"
        for name in (name for name, own in public.items() if inspect.isclass(own) == is_class):
            lines = [f".. auto{'class' if is_class else 'function'}:: eit_dolfinx.{name}"]
            if is_class and issubclass(public[name], Table):
                lines += ["   :members: replace"] * (name == "Case")
            elif is_class:
                lines += ["   :members:", "   :inherited-members: BaseException"]
            yield "\n".join(["```{eval-rst}", *lines, "```"])


PARTS = {"keys": keys, "codes": finding_codes, "commands": commands, "names": names}


def fill(app, page, source):
    source[0] = re.sub(
        r".*<!-- generated: (\w+) -->", lambda mark: "\n\n".join(PARTS[mark[1]]()), source[0]
    )


def is_table(subject):
    return inspect.isclass(subject) and issubclass(subject, Table)


def tidy_docstring(app, what, name, subject, options, lines):
    """Bars are absolute values, not substitutions; and the case's keys have their own page."""
    if is_table(subject):
        lines[:] = [lines[0], "", "It takes the keys of :doc:`the case file <case>`.", ""]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def drop_internal_types(app, what, name, subject, options, lines):
    lines[:] = [line for line in lines if not line.startswith(":vartype")]


def tidy_signature(app, what, name, subject, options, signature, returns):
    """A record that only the package makes shows no constructor."""
    if is_table(subject):
        return "(**keys)", None
    if is_dataclass(subject) and subject not in (eit.Measurements, eit.Recording):
        return "", None
    return None


def setup(app):
    app.connect("source-read", fill)
    app.connect("autodoc-process-docstring", tidy_docstring, priority=100)
    app.connect("autodoc-process-docstring", drop_internal_types, priority=900)  # after Napoleon
    app.connect("autodoc-process-signature", tidy_signature)
