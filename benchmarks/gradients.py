"""The loss and its gradient in PyTorch, beside a loop of SVDs. `make bench-torch` runs this."""

import sys

import torch

import adaptedgeom as ag
from benchmarks.harness import race, require_close
from benchmarks.report import Report
from benchmarks.workloads import var_parameters


def loss(report: Report, dtype: torch.dtype, rtol: float) -> None:
    """256 pairs of VAR(2) models with T = 50 and d = 3"""
    space = ag.geometry.FilteredGaussianSpace(50, 3)
    points = space.to_point([ag.models.var(*each, 50) for each in zip(*var_parameters(512, 3, 0))])
    a, b = torch.as_tensor(points, dtype=dtype).split(256)
    left, right = (space.unpack(each)[1].contiguous() for each in (a, b))

    def ours() -> torch.Tensor:
        point = a.detach().requires_grad_()
        return torch.autograd.grad(space.metric.squared_dist(point, b).sum(), point)[0]

    def loop() -> torch.Tensor:
        factor = left.detach().requires_grad_()
        total = (factor**2).sum() + (right**2).sum()
        for x, y in zip(factor.split(3, -1), right.split(3, -1)):
            total = total - 2 * torch.linalg.svdvals(x.mT @ y).sum()
        return torch.autograd.grad(total, factor)[0]

    fast, plain = race(ours, loop, budget=4)
    require_close(space.pack(0, plain.result).numpy(), fast.result.numpy(), rtol, "the loop")
    report.row(dtype, ours=fast.seconds, loop=plain.seconds)
    report.figure(f"gradient.{str(dtype).split('.')[-1]}", plain.seconds / fast.seconds, least=2)


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(loss.__doc__)
    outcome = Report()
    loss(outcome, torch.float64, 1e-9)
    loss(outcome, torch.float32, 1e-2)
    sys.exit(outcome.close())
