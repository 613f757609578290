"""Likely mistakes in data and case, put in words: signs, order, units, dead channels."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.model import resistance_matrices
from eit_dolfinx.forward.solver import current_basis
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.inverse.bad_channels import dead_patterns, main_electrodes
from eit_dolfinx.inverse.channels import Channels
from eit_dolfinx.inverse.homogeneous import compare
from eit_dolfinx.io.protocols import skip_protocol
from eit_dolfinx.measurements import Measurements

# From very soft tap water to strong brine, in S/m; from a well plate to a process vessel, in m.
_CONDUCTIVITIES, _RADII = (1e-3, 15.0), (2e-3, 3.0)
_LARGEST_CURRENT = 0.2
# Of z σ / width. Below it the boundary form's error passes a per cent or two, and then soars.
_POOR_CONTACT = 0.1


def numbered(indices: Array | list[int] | tuple[int, ...]) -> str:
    return ", ".join(str(index + 1) for index in indices)


def dead_channel_warnings(data: Measurements) -> list[str]:
    silent, dead = dead_patterns(data.voltages)
    measured = ~np.isnan(data.voltages)
    uses, warnings = main_electrodes(data.patterns), []
    if dead.any():
        electrodes = np.flatnonzero(uses[dead].any(0) & ~uses[~dead & measured.any(0)].any(0))
        blame = f" Check the lead of electrode {numbered(electrodes)}." if len(electrodes) else ""
        warnings.append(
            f"Dead channel: measurement {numbered(np.flatnonzero(dead))} reads zero or the same "
            f"value under every drive.{blame}"
        )
    if silent.any():
        warnings.append(
            f"Dead channel: drive {numbered(np.flatnonzero(silent))} gives no voltage anywhere, so "
            "its current did not flow."
        )
    return warnings


def ring_resistance(count: int) -> Array:
    """The resistance vector, up to a factor, of a disc with narrow, evenly spaced electrodes."""
    angles = np.pi * np.subtract.outer(np.arange(count), np.arange(count)) / count
    matrix = -np.log(np.abs(np.sin(angles)) + 0.2 / count * np.eye(count))
    return (current_basis(count).T @ matrix @ current_basis(count))[np.triu_indices(count - 1)]


def convention_warnings(channels: Channels, resistance: Array, *, magnitudes: bool) -> list[str]:
    """Compare the data with a homogeneous body's voltages, as declared and as others declare."""
    predicted = channels.design @ resistance
    _, agreement = compare(channels, predicted)
    warnings = []
    if (
        not magnitudes
        and np.all(channels.values >= 0)
        and not channels.floating
        and agreement < 0.8
    ):
        share = np.mean(predicted < 0)
        warnings.append(
            f"All voltages are positive, but these patterns give {share:.0%} negative ones: the "
            "signs seem lost. If the device records magnitudes, set data.magnitudes = true."
        )
        magnitudes = True
    elif agreement < -0.5:
        warnings.append(
            "The sign of the voltages looks flipped: they are opposite to those of any conducting "
            "body. Swap plus and minus or source and sink, or set data.protocol.gain = -1."
        )

    def miss(values: Array, model: Array) -> float:
        values, model = channels.less_ground(values), channels.less_ground(model)
        if magnitudes:
            return _log_miss(np.abs(values), np.abs(model))
        return min(_log_miss(values, model), _log_miss(values, -model))

    declared = miss(channels.values, predicted)
    if declared > 0.25:
        others = _other_readings(channels, resistance)
        least, best = min((miss(values, model), name) for name, values, model in others)
        if least < 0.65 * declared:
            warnings.append(
                f"Another measurement order fits far better: {best}. A homogeneous body then "
                f"misses by a factor of {np.exp(least):.2f} instead of {np.exp(declared):.2f}."
            )
    return warnings


def _log_miss(values: Array, model: Array) -> float:
    """The mean |log| of the ratios after the best scaling; a wrong sign counts 2, the most."""
    clear = np.abs(model) > 1e-3 * np.abs(model).max()
    ratios = values[clear] / model[clear]
    logs = np.log(ratios[ratios > 0])
    misses = np.minimum(np.abs(logs - np.median(logs)), 2).sum() if len(logs) else 0
    return float((misses + 2 * (len(ratios) - len(logs))) / len(ratios))


def _other_readings(channels: Channels, resistance: Array) -> Iterator[tuple[str, Array, Array]]:
    """Other meanings of the same numbers: a name, the values, and the model's for them."""
    count, table = channels.data.count, channels.as_table(channels.values)
    matrix, predicted = resistance_matrices(resistance, count), channels.design @ resistance
    currents, patterns = channels.data.currents, channels.data.patterns
    renumberings = {
        "measuring electrodes numbered one off (counted from 0 and from 1?)": [
            np.roll(patterns, shift, 1) for shift in (1, -1)
        ],
        "measurements that run the other way round than the drives": [
            np.roll(patterns[:, ::-1], shift, 1) for shift in (0, 1, 2)
        ],
    }
    for name, options in renumberings.items():
        for other in options:
            yield (
                name,
                channels.values,
                (currents @ matrix @ other.T)[channels.drives, channels.readings],
            )
    if not np.isnan(table).any():
        name = "voltages listed measurement by measurement, not drive by drive (transposed)"
        yield name, table.T.ravel(), predicted
        yield name, table.ravel(), channels.as_table(predicted).T.ravel()
    if table.shape != (count, count):
        return

    # The file's sequence is the table's, or was rotated into it by a declared protocol.
    rotated = np.array([np.roll(row, -drive) for drive, row in enumerate(table)])
    sequences = channels.values, rotated[~np.isnan(rotated)]
    skips = sorted({(skip, own) for skip in range(min(count // 2, 9)) for own in (0, skip)})
    for order, (drive_skip, measure_skip) in product(("rotating", "fixed"), skips):
        layout = skip_protocol(
            count,
            drive_skip,
            measure_skip,
            rotating=order == "rotating",
            driven=len(channels) == count**2,
        )
        model = np.concatenate([readings @ (matrix @ drive) for drive, readings in layout])
        name = f'order = "{order}", drive_skip = {drive_skip}, measure_skip = {measure_skip}'
        if len(model) == len(channels):
            yield from ((name, values, model) for values in sequences)


def size_warnings(radius: float) -> list[str]:
    if _RADII[0] <= radius <= _RADII[1]:
        return []
    return [
        f"The body's radius is {radius:.3g} m, an absurd size. Lengths must be in m, not mm or cm."
    ]


def conductivity_warnings(conductivity: float) -> list[str]:
    if _CONDUCTIVITIES[0] <= conductivity <= _CONDUCTIVITIES[1]:
        return []
    cause = "currents in mA or µA were read as A"
    if conductivity < 1:
        cause = "voltages in mV were read as V, currents in A as mA, or lengths in mm as m"
    return [
        f"The mean conductivity is {conductivity:.3g} S/m, which is absurd for "
        "water or tissue (0.005 "
        f"to 5). Perhaps {cause}; see data.current_unit and data.voltage_unit."
    ]


def current_warnings(data: Measurements) -> list[str]:
    largest = np.abs(data.currents).max()
    if largest <= _LARGEST_CURRENT:
        return []
    return [
        f"The currents reach {largest:.3g} A, far more than EIT devices drive. If they are in mA, "
        'set data.current_unit = "mA".'
    ]


def boundary_form_warnings(
    geometry: Geometry | None, conductivity: float, contacts: Array
) -> list[str]:
    if geometry is None:
        return []
    ratio, causes = float(np.median(np.abs(contacts))) * conductivity / geometry.width, []
    if ratio < _POOR_CONTACT:
        causes.append(f"The contacts are too good (z σ / width = {ratio:.2g} < {_POOR_CONTACT})")
    if geometry.electrode_height is not None:
        causes.append("The mesh around short electrodes is too coarse")
    mend = 'which is inaccurate here. Use solver.shape_derivative = "volume".'
    return [f"{cause} for the boundary form of the shape derivative, {mend}" for cause in causes]
