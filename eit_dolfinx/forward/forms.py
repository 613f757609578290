"""All the UFL of the package, to be read beside the paper.

The paper's unknown is the pair (u, U). Here the electrode potentials U enter through the
*drop* U_m - u across the contact, and 1/z_m is a function that is zero off the electrodes.
σ may be a scalar or a symmetric tensor, and every coefficient may be complex. Products of two
solutions are bilinear, without a complex conjugate, as in Corollary 3.4.

DOLFINx assembles `electrode_model` and `electrode_coupling`, and evaluates `sampling_factors`. The
sensitivities to σ, to the contacts and, in volume form, to the shape are integrals over all cells
for all pairs of solutions, so the kernel in contraction.c evaluates them at once, with the same
quadrature. The tests hold it to the forms below, assembled. DOLFINx assembles the volume form where
σ is a tensor.
"""

from typing import NamedTuple

import ufl
from ufl import Measure, div, dot, grad
from ufl.core.expr import Expr


class State(NamedTuple):
    """A solution (u, U) of the forward problem, as u and U_m - u."""

    potential: Expr
    drop: Expr


def electrode_model(
    u: Expr, v: Expr, sigma: Expr, admittance: Expr, dx: Measure, electrodes: Measure
) -> ufl.Form:
    """B{(u, 0), (v, 0)} = ∫ σ∇u·∇v dx + Σ 1/z_m ∫_Em u v dS, from (2.7)."""
    return ufl.inner(sigma * grad(u), grad(v)) * dx + admittance * ufl.inner(u, v) * electrodes


def electrode_coupling(v: Expr, admittance: Expr, electrodes: Measure) -> ufl.Form:
    """-B{(0, 1), (v, 0)} = Σ 1/z_m ∫_Em v dS, from (2.7). Its sum over E_m is |E_m|/z_m."""
    return ufl.inner(admittance, v) * electrodes


def conductivity_sensitivity(first: State, second: State, change: Expr, dx: Measure) -> ufl.Form:
    """Ĩ·R'(δσ, I) = -∫ δσ ∇u·∇ũ dx."""
    return -change * dot(grad(first.potential), grad(second.potential)) * dx


def contact_sensitivity(
    first: State, second: State, admittance: Expr, change: Expr, electrodes: Measure
) -> ufl.Form:
    """Ĩ·R'(δ log z, I) = Σ 1/z_m ∫_Em δ log z (U_m - u)(Ũ_m - ũ) dS."""
    return change * admittance * first.drop * second.drop * electrodes


def volume_shape_sensitivity(
    first: State,
    second: State,
    h: Expr,
    sigma: Expr,
    sigma_gradient: Expr,
    admittance: Expr,
    normal: Expr,
    dx: Measure,
    electrodes: Measure,
) -> ufl.Form:
    """Ĩ·R'(h, I) = Λ[h](ũ, Ũ), from section 4.

    Λ[h] = ∫ (σ J_hᵀ + J_h σ - (h·∇ + ∇·h) σ) ∇u·∇ũ dx
           - Σ 1/z_m ∫_Em (U_m - u)(Ũ_m - ũ) ((n - 1) H h_ν + Div h_τ) dS,
    where the last factor is the surface divergence of the whole of h.
    """
    jacobian = grad(h)
    change = sigma * jacobian.T + jacobian * sigma
    transport = dot(sigma_gradient, h) + div(h) * sigma
    gradient, other = grad(first.potential), grad(second.potential)
    stretching = div(h) - dot(normal, jacobian * normal)
    interior = dot(change * gradient - transport * gradient, other)
    return interior * dx - admittance * first.drop * second.drop * stretching * electrodes


def tangential(vector: Expr, normal: Expr) -> Expr:
    return vector - dot(vector, normal) * normal


def sampling_factors(
    state: State, sigma: Expr, admittance: Expr, curvature: Expr, normal: Expr
) -> tuple[list[Expr], list[Expr]]:
    """The vectors a and b with which Corollary 3.4 is -∫_∂Ω h_ν a(u, U)·b(ũ, Ũ) dS + edge terms.

    Ĩ·R'(h, I) = -∫_∂Ω h_ν (σ∇u)_τ·(∇ũ)_τ dS
                 - Σ 1/z_m ∫_Em h_ν ((n - 1) H (U_m - u) - ∂u/∂ν)(Ũ_m - ũ) dS
                 - Σ 1/z_m ∫_∂Em (h·ν_∂E)(U_m - u)(Ũ_m - ũ) ds

    The last term is zero for an h that vanishes at the electrodes' edges. ∂u/∂ν is taken from
    ν·σ∇u = (U_m - u)/z_m in (2.5), which the elements meet better than their own gradient does.
    """
    along = tangential(grad(state.potential), normal)
    across = (admittance * state.drop - dot(normal, sigma * along)) / dot(normal, sigma * normal)
    current = tangential(sigma * (along + across * normal), normal)
    return [*current, admittance * (curvature * state.drop - across)], [*along, state.drop]


def area_element(mesh: ufl.Mesh) -> Expr:
    """dS over the measure of the reference facet."""
    return abs(ufl.classes.FacetJacobianDeterminant(mesh))
