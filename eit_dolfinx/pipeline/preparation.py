"""From a frame as it was read to the real channels that are imaged, and their first check."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.case import Case, Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.inverse.channels import Channels
from eit_dolfinx.inverse.homogeneous import TYPICAL_CONTACT, HomogeneousFit, fit_homogeneous
from eit_dolfinx.measurements import Measurements
from eit_dolfinx.pipeline import diagnosis
from eit_dolfinx.pipeline.domain import Domain, known_contacts

_LARGE_PHASE_DEG = 20.0


@dataclass(frozen=True, eq=False)
class Prepared:
    channels: Channels
    notes: list[str]
    warnings: list[str]


def prepare(data: Measurements, options: Data) -> Prepared:
    limits.check("electrodes to reconstruct with", data.count, limits.RECONSTRUCTED_ELECTRODES)
    voltages, notes, warnings = data.voltages.copy(), [], []
    dropped = np.array(options.drop_electrodes, dtype=int) - 1
    voltages[data.currents[:, dropped].any(1)] = np.nan
    voltages[:, data.patterns[:, dropped].any(1)] = np.nan
    if options.drop_driven:
        voltages[np.abs(data.currents) @ np.abs(data.patterns).T > 0] = np.nan
    if np.isnan(voltages).all():
        raise InputError("data.drop_electrodes and drop_driven leave no measurement")
    warnings += diagnosis.dead_channel_warnings(replace(data, voltages=voltages))
    channels = Channels.of(replace(data, voltages=voltages.real))
    if options.magnitudes and channels.floating:
        raise InputError(
            "data.magnitudes needs voltages between electrodes, not potentials against a ground"
        )

    if np.iscomplexobj(voltages) and np.any(np.nan_to_num(voltages.imag)):
        parts = channels.values, np.nan_to_num(voltages.imag[channels.drives, channels.readings])
        real, imaginary = map(channels.less_ground, parts)
        phase = float(np.median(np.degrees(np.arctan2(np.abs(imaginary), np.abs(real)))))
        is_real = options.part == "real" and not options.magnitudes
        imaged = "real part" if is_real else "magnitude"
        notes.append(
            f"The voltages are complex (typical phase {phase:.1f}°); their {imaged} is imaged."
        )
        if not is_real:
            channels = replace(channels, values=np.copysign(np.hypot(real, imaginary), real))
        elif phase > _LARGE_PHASE_DEG:
            warnings.append(
                f"The voltages' phase of {phase:.0f}° is large, so their real part misstates the "
                'conductivity. If the device delays the signal, set data.part = "magnitude".'
            )
    if not np.abs(channels.centred(channels.values)).max() > 1e-12 * np.abs(channels.values).max():
        raise InputError("the voltages are all zero, or the same on every electrode")
    return Prepared(channels, notes, warnings)


def first_look(case: Case, domain: Domain, channels: Channels) -> tuple[HomogeneousFit, list[str]]:
    """The best homogeneous body, and the mistakes that it reveals. Collective."""
    model, size, magnitudes = domain.model, domain.size, case.data.magnitudes
    contacts = np.full(case.electrodes.count, TYPICAL_CONTACT * size)
    unit = model.resistance_vector(model.solve(GivenConductivity(1.0, size), contacts))
    if magnitudes:
        channels = channels.signed_like(unit)
    fit = fit_homogeneous(model, channels, size, known_contacts(case))
    warnings = diagnosis.convention_warnings(channels, unit, magnitudes=magnitudes)
    warnings += diagnosis.size_warnings(size) + diagnosis.conductivity_warnings(fit.conductivity)
    # Water with its currents in mA gives tens of S/m; very soft water gives only a few.
    if fit.conductivity > 2:
        warnings += diagnosis.current_warnings(channels.data)
    return fit, warnings
