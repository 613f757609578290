"""The formats. A reader is a module with `recognises` and `read`; a writer is a function."""

from dataclasses import replace
from pathlib import Path

from eit_dolfinx.data.formats import (
    act,
    draeger,
    eidors,
    finished_images,
    flat,
    goe,
    kuopio,
    long_csv,
    manchester,
    own_arrays,
    sciospec,
    sheffield,
    swisstom,
    unread,
)
from eit_dolfinx.data.formats.contents import Contents, spread_std
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.data.formats.text.headings import is_voltage_unit
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import check_new, check_writable, naming, staging

# The first that recognises a file reads it, so those with a signature come before the others.
READERS = (
    unread,
    sciospec,
    draeger,
    swisstom,
    own_arrays,
    kuopio,
    act,
    eidors,
    finished_images,
    sheffield,
    goe,
    manchester,
    long_csv,
    flat,
)
WRITERS = {".npz": own_arrays.write, ".csv": long_csv.write, ".mat": eidors.write}


def read_contents(source: Source) -> Contents:
    for reader in READERS:
        if reader.recognises(source):
            contents = reader.read(source)
            with source.optional_noise():
                if reader in (eidors, flat) and (twin := _source_of_noise(source)):
                    shape = contents.length, *contents.read(0, 1).shape[1:]
                    noise = reader.read(twin)
                    std = spread_std(abs(noise.read(0, noise.length)), shape)
                    contents = replace(contents, std=std)
            return contents
    if source.suffix == ".eit":
        raise InputError(
            "this binary .eit is of no version that is read: Dräger's 51, or Swisstom's 3 or 4"
        )
    raise InputError("this is a binary file of no known kind")


def _source_of_noise(source: Source) -> Source | None:
    """Beside a bare vector, an array or a column voltage_std is read as the voltages are."""
    options, table = source.options, source.table if source.variables is None else None
    if "voltage_std" in (source.variables or {}):
        return replace(source, options=options.model_copy(update={"variable": "voltage_std"}))
    if not (table and options.protocol) or (column := table.column("voltage_std")) is None:
        return None
    if table.unit(column) and len({unit for unit in table.units if is_voltage_unit(unit)}) > 1:
        raise InputError("voltage_std must have the unit of the voltages")
    protocol = options.protocol.model_copy(update={"column": column + 1, "imaginary_column": None})
    return replace(source, options=options.model_copy(update={"protocol": protocol}))


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path}: the name must end in {', '.join(WRITERS)}")
    check_new(path, overwrite)
    check_writable(path.parent)


def write_contents(contents: Contents, path: Path, *, overwrite: bool) -> None:
    """In the format that the file's ending names. `contents` is in SI units."""
    check_destination(path, overwrite)
    with naming(path), staging(path.parent) as scratch:
        WRITERS[path.suffix.lower()](contents, scratch / path.name)
