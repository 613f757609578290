"""Sizes beyond which input is refused before any work is spent on it."""

from eit_dolfinx.support.errors import InputError

ELECTRODES = 256
TRACKED_ELECTRODES = 128  # the map from a frame to its image holds channels × channels
FOURIER_MODES = 64
TRIANGLES = 1_000_000  # of one surface
SURFACE_PIECES = 32  # of one surface
TISSUES = 8
MESH_CELLS = 5_000_000
CONDUCTIVITY_UNKNOWNS = 2_000_000
VOLTAGES = 1_000_000
FRAMES = 20_000_000
# A recording is read in pieces; other files are read whole.
RECORDING_BYTES = 2**36
FILE_BYTES = 2**30
TEXT_BYTES = 2**28
UNPACKED_BYTES = 2**30

UNTRUSTED = 0.3  # the `miss` from which a frame of a series is not to be trusted
UNFIT_MISS = 0.15  # the `miss` from which an absolute image is no picture of the body at all


def check(what: str, amount: float, limit: int, mend: str = "") -> None:
    if amount > limit:
        raise InputError(f"{what}: {amount:,.0f} is beyond the limit of {limit:,}. {mend}".strip())
