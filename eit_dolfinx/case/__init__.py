"""A case: the body, its electrodes, the data and what to estimate, as validated tables."""

from eit_dolfinx.case.body import Body, Electrodes
from eit_dolfinx.case.data import Data, Frequencies, Protocol
from eit_dolfinx.case.definition import PATH_KEYS, Case, algorithm_of, anatomy_of
from eit_dolfinx.case.simulation import Simulation

__all__ = [
    "PATH_KEYS",
    "Body",
    "Case",
    "Data",
    "Electrodes",
    "Frequencies",
    "Protocol",
    "Simulation",
    "algorithm_of",
    "anatomy_of",
]
