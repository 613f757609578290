"""An algorithm of your own: L-BFGS on the misfit of a P1 conductivity, with a smoothness penalty.

SciPy's optimiser is serial, so the model lives on this rank alone.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy.optimize import minimize

import eit_dolfinx as eit

case = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise", "contact_impedance": 0.005},
    simulation={"noise_relative": 0.002, "noise_floor": 1e-4},
)
pairs = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
setup = {"currents": 1e-3 * pairs, "measurement_patterns": pairs, "comm": MPI.COMM_SELF}


def truth(x: np.ndarray) -> np.ndarray:
    return np.where(np.hypot(x[0] - 0.04, x[1] - 0.02) < 0.025, 0.05, 0.2)


measured = eit.simulate(case, truth, resolution="fine", **setup).voltages
noise = np.hypot(0.002 * measured, 1e-4 * np.abs(measured).max())

with eit.Model(case, **setup) as model:
    space = dolfinx.fem.functionspace(model.mesh, ("Lagrange", 1))
    sigma, u, v = dolfinx.fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    roughness = dolfinx.fem.form(10 * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
    penalty = dolfinx.fem.assemble_matrix(roughness).to_scipy()

    def objective(log_sigma: np.ndarray) -> tuple[float, np.ndarray]:
        sigma.x.array[:] = np.exp(log_sigma)
        solution = model.solve(sigma)
        residuals = (solution.voltages - measured) / noise
        slope = solution.gradient(residuals / noise).log_conductivity
        value = np.sum(residuals**2) + log_sigma @ penalty @ log_sigma
        return value / 2, slope + penalty @ log_sigma

    start = np.full(len(sigma.x.array), np.log(0.15))
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 300})

x, y, _ = space.tabulate_dof_coordinates()[found.x < found.x.min() + 0.5].mean(0)
print(f"The rod at (0.040, 0.020) is found at ({x:.3f}, {y:.3f}), after {found.nfev} solves.")
