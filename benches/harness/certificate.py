"""A problem in NumPy, and the duality gap by which every solver's answer is judged."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from . import losses, operators
from .losses import Loss, inner
from .operators import Array, Linear, Spec

TOLERANCE = 1e-6
ROUNDING = 1.02
"""A gap may exceed the tolerance by this factor, since it is summed here in another order."""

KNOWN_KEYS = {"data", "operator", "lambda", "lambda_ratio", "nonnegative", "loss", "background"}


@dataclass(frozen=True)
class Problem:
    """min h(Ax) + λ‖x‖₁, over x ≥ 0 if `nonnegative`."""

    operator: Linear
    b: Array
    loss: Loss
    nonnegative: bool
    lam: float

    @staticmethod
    def of(spec: Spec, ratio: float | None = None, operator: Linear | None = None) -> "Problem":
        """`ratio` replaces the file's λ, and `operator` saves building the file's again."""
        if unknown := spec.keys() - KNOWN_KEYS:
            raise ValueError(f"the benchmark's certificate does not cover {', '.join(sorted(unknown))}")
        operator = operator or operators.product(spec["operator"])
        b, name = spec["data"].reshape(-1), spec.get("loss", "squared")
        loss = losses.poisson(b, spec["background"]) if name == "poisson" else getattr(losses, name)(b)
        nonnegative = spec.get("nonnegative", False) or name == "poisson"
        if ratio := ratio or spec.get("lambda_ratio"):
            gradient = operator.backward(loss.gradient(np.zeros_like(b)))
            return Problem(operator, b, loss, nonnegative, ratio * _gauge(gradient, nonnegative))
        return Problem(operator, b, loss, nonnegative, spec["lambda"])

    @cached_property
    def zero(self) -> Array:
        """x = 0, real or complex. Copy it before writing to it."""
        return np.zeros_like(self.operator.backward(self.b))

    @cached_property
    def lipschitz(self) -> float:
        """‖A‖², by Lanczos steps and rounded up by their tolerance."""
        a, size = self.operator, self.b.size
        gram = LinearOperator((size, size), lambda y: a.forward(a.backward(y)), dtype=self.zero.dtype)
        start = np.random.default_rng(0).standard_normal(size)
        return 1.01 * float(eigsh(gram, 1, v0=start, ncv=8, tol=1e-2, return_eigenvectors=False)[0])

    def shrink(self, v: Array, threshold: float) -> Array:
        """The proximal map of threshold·‖·‖₁ and the constraint."""
        if self.nonnegative:
            return np.maximum(v - threshold, 0)
        if np.iscomplexobj(v):
            return v - v * (threshold / np.abs(v).clip(threshold))
        return v - v.clip(-threshold, threshold)

    def objective(self, x: Array, image: Array | None = None) -> float:
        if self.nonnegative and x.min() < 0:
            return math.inf
        image = self.operator.forward(x) if image is None else image
        return float(self.loss.value(image) + self.lam * np.abs(x).sum())

    def gap(self, x: Array, dual: Array | None = None) -> float:
        """(P(x) - D(y)) / (P(x) - inf h), with y scaled from `dual`, or from ∇h(Ax), to be feasible."""
        image = self.operator.forward(x)
        y = self.loss.gradient(image) if dual is None else dual
        y = y * (self.lam / max(self.lam, _gauge(self.operator.backward(y), self.nonnegative)))
        primal = self.objective(x, image)
        size = primal - self.loss.least(y.size)
        gap = (primal + self.loss.conjugate(y)) / size if size else 0.0
        return math.inf if math.isnan(gap) else float(gap)

    def gap_in_ball(self, x: Array, l1_norm: float) -> float:
        """The gap of min ½‖Ax - b‖² over ‖x‖₁ ≤ l1_norm, on the scale of `gap`."""
        residual, gradient = self._derivatives(x)
        excess = inner(gradient, x) + l1_norm * _gauge(gradient, self.nonnegative)
        return max(excess / self.objective(x, residual + self.b), float(np.abs(x).sum()) / l1_norm - 1)

    def gap_at_noise(self, x: Array, residual_norm: float, dual: Array) -> float:
        """For min ‖x‖₁ over ‖Ax - b‖ ≤ residual_norm: the larger of the relative gap and violation."""
        if not x.any():
            return 1.0
        norm, gauge = np.linalg.norm, _gauge(self.operator.backward(dual), self.nonnegative)
        bound = (-inner(dual, self.b) - residual_norm * norm(dual)) / gauge
        violation = norm(self.operator.forward(x) - self.b) / residual_norm - 1
        return float(max(1 - bound / np.abs(x).sum(), violation))

    def eta(self, x: Array) -> float:
        """The paper's relative KKT residual."""
        residual, gradient = self._derivatives(x)
        norm = np.linalg.norm
        return float(norm(x - self.shrink(x - gradient, self.lam)) / (1 + norm(x) + norm(residual)))

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        residual = self.loss.gradient(self.operator.forward(x))
        return residual, self.operator.backward(residual)


def _gauge(gradient: Array, nonnegative: bool) -> float:
    """The least λ at which minus `gradient` is a subgradient of the penalty at zero."""
    return max(0.0, float(-gradient.min() if nonnegative else np.abs(gradient).max()))


def nnz(x: Array) -> int:
    """The paper's count: the fewest entries that hold 99.9% of ‖x‖₁."""
    held = np.cumsum([0, *np.sort(np.abs(x[x != 0]))[::-1]])
    return int(np.count_nonzero(held < 0.999 * held[-1]))
