"""A UFL expression as the conductivity. Its Functions move with the mesh, and its x does not."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.comparison_checker import ComplexComparisonError, do_comparison_check

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.forward.conductivity import SLOPE_STEP, checked_values
from eit_dolfinx.forward.function_conductivity import ON_ANOTHER_MESH
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError


@dataclass(frozen=True, eq=False)
class ExpressionConductivity:
    """It serves the mesh's own sites alone.

    Attributes:
        offsets: A vector in each cell, which `compiled` adds to x.
        size: The body's radius, which scales the step of the numerical gradient.
        depends_on_cells: Whether it changes as cells deform, as the gradient of a Function does.
    """

    mesh: ElectrodeMesh
    compiled: dolfinx.fem.Expression
    offsets: dolfinx.fem.Function
    size: float
    depends_on_cells: bool

    @classmethod
    def of(
        cls, mesh: ElectrodeMesh, given: ufl.core.expr.Expr, size: float
    ) -> "ExpressionConductivity":
        """With copies of its Functions and Constants. Collective."""
        _check_expression(mesh, given)
        variables = sorted(_variables(given), key=lambda each: each.count())
        complex_ones = [each for each in variables if np.dtype(each.dtype).kind == "c"]
        is_complex = bool(complex_ones or extract_type(given, ufl.classes.ComplexValue))
        dtype = np.complex128 if is_complex else np.float64
        # One kernel has one type of number, but only real ones can be compared.
        copies = {each: _copy(mesh, each, dtype) for each in variables}
        copies |= {each: ufl.real(copies[each]) for each in set(variables) - set(complex_ones)}
        space = dolfinx.fem.functionspace(mesh.mesh, ("DG", 0, (mesh.dimension,)))
        offsets, x = dolfinx.fem.Function(space, dtype=dtype), ufl.SpatialCoordinate(mesh.mesh)
        try:
            plain = apply_derivatives(apply_algebra_lowering(given))
            shifted = ufl.replace(plain, copies | {x: x + ufl.real(offsets)})
            # DOLFINx cannot evaluate what names no mesh, and UFL would drop a plain zero.
            shifted *= 1 + dolfinx.fem.Constant(mesh.mesh, dtype(0)) * x[0]
            shifted = do_comparison_check(shifted) if is_complex else shifted
            compiled = dolfinx.fem.Expression(
                shifted, mesh.cell_rule.places, mesh.comm, dtype=dtype
            )
        except (Exception, ComplexComparisonError) as error:  # they share no narrower base
            raise InputError(
                f"the conductivity's UFL expression cannot be evaluated in the cells ({error}); "
                "interpolate it into a Function"
            ) from error
        measures = extract_type(plain, ufl.classes.GeometricQuantity) - {x}
        depends_on_cells = bool(measures or extract_type(plain, ufl.classes.Grad))
        return cls(mesh, compiled, offsets, size, depends_on_cells)

    def _displaced(self, offsets: Array | float) -> Array:
        """(cells, sites of a cell, ...), with x moved by one offset or by one for each cell."""
        cells = np.arange(len(self.mesh.cells), dtype=np.int32)
        dofs = self.offsets.function_space.dofmap.list[cells, 0]
        self.offsets.x.array.reshape(-1, self.mesh.dimension)[dofs] = offsets
        values = self.compiled.eval(self.mesh.mesh, cells)
        sites, shape = len(self.mesh.cell_rule.weights), self.compiled.ufl_expression.ufl_shape
        return values.reshape(len(cells), sites, *shape)

    def values(self, sites: Sites) -> Array:
        values = self._displaced(0.0)
        return checked_values(values.reshape(-1, *values.shape[2:]), sites.points)

    def gradients(self, sites: Sites) -> Array:
        step, d = SLOPE_STEP * self.size, self.mesh.dimension
        rises = [self._displaced(shift) - self._displaced(-shift) for shift in step * np.eye(d)]
        slopes = np.stack(rises, axis=-1) / (2 * step)
        slopes = slopes.reshape(-1, *slopes.shape[2:])
        return slopes if slopes.ndim == 2 else slopes[:, :d, :d]

    def near(self, firsts: Sites, offsets: Array) -> Array:
        """At the first site of each cell, with x moved by its offset."""
        return self._displaced(offsets)[:, 0]


def _variables(given: ufl.core.expr.Expr) -> set[Any]:
    return extract_type(given, ufl.Coefficient) | extract_type(given, ufl.Constant)


def _check_expression(mesh: ElectrodeMesh, given: ufl.core.expr.Expr) -> None:
    if extract_type(given, ufl.Argument):
        raise InputError("the conductivity's UFL expression has a test or a trial function in it")
    if given.ufl_shape not in ((), (2, 2), (3, 3)) or given.ufl_free_indices:
        raise InputError(
            f"the conductivity has the shape {given.ufl_shape}, but must be a scalar or a tensor"
        )
    for each in _variables(given):
        if not isinstance(each, dolfinx.fem.Function | dolfinx.fem.Constant):
            raise InputError(f"the conductivity's {each} has no values; make it with dolfinx.fem")
    placed = extract_type(given, ufl.Coefficient) | extract_type(
        given, ufl.classes.GeometricQuantity
    )
    domains = {domain for each in placed for domain in ufl.domain.extract_domains(each)}
    if mesh.comm.allreduce(bool(domains - {mesh.mesh.ufl_domain()}), MPI.LOR):
        raise InputError(ON_ANOTHER_MESH)


def _copy(mesh: ElectrodeMesh, given: Any, dtype: type) -> ufl.core.expr.Expr:
    """Of a Constant, or of a Function with its owners' values at the ghosts. Collective."""
    if isinstance(given, dolfinx.fem.Constant):
        return dolfinx.fem.Constant(mesh.mesh, np.array(given.value, dtype))
    whole = given.collapse() if given.function_space.component() else given
    copy = dolfinx.fem.Function(whole.function_space, dtype=dtype)
    copy.x.array[:] = whole.x.array
    copy.x.scatter_forward()
    return copy
