"""Fill the cache with every form: 2D and 3D, real and complex, scalar and tensor."""

import itertools
import logging

import numpy as np

import eit_dolfinx as eit

logging.basicConfig(format="%(message)s")
logging.getLogger("eit_dolfinx").setLevel(logging.INFO)
for dimension, form in itertools.product((2, 3), ("volume", "boundary")):
    case = eit.Case(
        body={"radius": 1, "height": 0.5},
        electrodes={"count": 4, "width": 0.5, "direction": "clockwise", "contact_impedance": 1},
        solver={"dimension": dimension, "shape_derivative": form, "resolution": "coarse"},
    )
    for conductivity in 1, 1 + 1j, np.eye(3), (1 + 1j) * np.eye(3):
        eit.jacobians(case, conductivity)
