"""The model as a PyTorch function, through which a network can be trained. It needs torch."""

from mpi4py import MPI

import dolfinx
import torch

import eit_dolfinx as eit


class Voltages(torch.autograd.Function):
    """From log σ in the Function `sigma`, log z and the shape, to the voltages in mV."""

    @staticmethod
    def forward(context, model, sigma, log_conductivity, log_contacts, shape):
        model.move(shape.detach().numpy())
        sigma.x.array[:] = log_conductivity.detach().exp().numpy()
        context.model, context.shape = model, model.shape
        context.solution = model.solve(sigma, log_contacts.detach().exp().numpy())
        return torch.from_numpy(1e3 * context.solution.voltages)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context, weights):
        context.model.move(context.shape)  # a later sample of the batch may have moved it
        found = context.solution.gradient(1e3 * weights.numpy())
        slopes = found.log_conductivity, found.log_contact_impedances, found.shape
        return None, None, *map(torch.from_numpy, slopes)


if __name__ == "__main__":
    case = eit.Case(
        body={"radius": 0.1, "height": 0.05},
        electrodes={"count": 8, "width": 0.03, "direction": "clockwise"},
    )
    with eit.Model(case, resolution="coarse", comm=MPI.COMM_SELF) as model:
        sigma = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, ("DG", 0)))
        torch.manual_seed(0)
        inputs = [
            0.3 * torch.randn(len(sigma.x.array), dtype=torch.float64),
            torch.full((8,), -5.0, dtype=torch.float64),
            torch.from_numpy(model.shape),
        ]
        is_right = torch.autograd.gradcheck(
            lambda *given: Voltages.apply(model, sigma, *given),
            [each.requires_grad_() for each in inputs],
        )
        print("gradcheck:", is_right)
