"""The linear algebra of the QP solver: products with K = [[Q, Gᵀ], [-G, 0]], and solves with K plus a diagonal.

With few inputs the multipliers are eliminated, which leaves a system with a row for each input. With many, Q has low
rank beside its damping, and eliminating the inputs leaves a row for each hinge and each row of Q's root.
Vectors are `[inputs + hinges, starts]`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Bool, Float
from scipy import linalg

from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.numerics.loops import while_loop

Solve: TypeAlias = Callable[[Array], Array]
# A hinge on its kink may be at most this many times stiffer than Q, so that elimination keeps some of Q's digits.
STIFFEST = 1e11


class FewInputs(NamedTuple):
    """Small matrices, with the starts last. Sums of products over them are faster than a library call for each."""

    Q: Float[Array, "inputs inputs starts"]
    G: Float[Array, "hinges inputs starts"]
    Gt: Float[Array, "inputs hinges starts"]
    slopes: Float[Array, "starts hinges inputs"]  # G again, for the one product that is large
    softness: Float[Array, "hinges starts"]

    @property
    def inputs(self) -> int:
        return len(self.Q)

    def times(self, v: Array) -> Array:
        s, y = v[: self.inputs], v[self.inputs :]
        return namespace(v).concatenate([_combine(self.Q, s) + _combine(self.G, y), -_combine(self.Gt, s)])

    def factorised(self, diagonal: Array) -> Solve:
        n, xp = self.inputs, namespace(diagonal)
        stiffness = 1 / (diagonal[n:] + self.softness)
        of_hinges = matmul(self.slopes.transpose(0, 2, 1), stiffness.T[..., None] * self.slopes).transpose(1, 2, 0)
        matrix = self.Q + np.eye(n)[..., None] * diagonal[:n] + of_hinges
        root = _inverse_root(matrix)
        transposed = root.transpose(1, 0, 2)

        def solve(right: Array) -> Array:
            ds = _combine(root, _combine(transposed, right[:n] - _combine(self.G, stiffness * right[n:])))
            return xp.concatenate([ds, stiffness * (right[n:] + _combine(self.Gt, ds))])

        return solve


def _combine(rows: Array, factors: Array) -> Array:
    """Σ_k factors[k] · rows[k]."""
    if namespace(rows, factors) is np:
        return np.einsum("kis,ks->is", rows, factors)
    return (rows * factors[:, None]).sum(axis=0)


def _inverse_root(matrix: Float[Array, "n n starts"]) -> Float[Array, "n n starts"]:
    """The inverse of each Cholesky factor. Elimination builds it in the columns that it clears."""
    xp, n = namespace(matrix), len(matrix)
    column = np.arange(n)[:, None]
    row = column[..., None]

    def eliminate(carry: tuple[Array, int]) -> tuple[Array, int]:
        work, k = carry
        pivot = xp.where(column == k, 1, work[k]) / xp.sqrt(work[k, k])
        rest = xp.where(column == k, 0, work) - pivot[:, None] * pivot
        return xp.where(row > k, rest, xp.where(row == k, xp.where(column > k, 0, pivot), work)), k + 1

    return while_loop(lambda carry: carry[1] < n, eliminate, (matrix, 0))[0]


class ManyInputs(NamedTuple):
    """Q = damping · I + RᵀR. `stacked` holds R, then G."""

    damping: Float[Array, " starts"]
    stacked: Float[Array, "starts rank+hinges inputs"]
    rank: int

    @property
    def inputs(self) -> int:
        return self.stacked.shape[2]

    def _forward(self, s: Array) -> Array:
        return matmul(self.stacked, s.T[..., None])[..., 0].T

    def _backward(self, u: Array) -> Array:
        return matmul(u.T[:, None], self.stacked)[:, 0].T

    def times(self, v: Array) -> Array:
        xp, s, y = namespace(v), v[: self.inputs], v[self.inputs :]
        moved = self._forward(s)
        gradient = self.damping * s + self._backward(xp.concatenate([moved[: self.rank], y]))
        return xp.concatenate([gradient, -moved[self.rank :]])

    def factorised(self, diagonal: Array) -> Solve:
        xp, n, eye = namespace(diagonal), self.inputs, np.eye(self.stacked.shape[1])
        softness, ones = 1 / (self.damping + diagonal[:n]), xp.ones((self.rank, len(self.damping)))
        matrix = matmul(self.stacked * softness.T[:, None], self.stacked.transpose(0, 2, 1))
        factor = cholesky(matrix * (1 + eye / STIFFEST) + eye * xp.concatenate([ones, diagonal[n:]]).T[:, None])

        def solve(right: Array) -> Array:
            reduced = self._forward(softness * right[:n]) + xp.concatenate([0 * ones, right[n:]])
            u = _cholesky_solve(factor, reduced.T).T
            return xp.concatenate([softness * (right[:n] - self._backward(u)), u[self.rank :]])

        return solve


def cholesky(matrices: Float[Array, "starts n n"]) -> Float[Array, "starts n n"]:
    """Lower factors. A matrix that has none spoils only its own start."""
    if namespace(matrices) is not np:
        return _for_each_start(partial(jax.lax.linalg.cholesky, symmetrize_input=False), matrices)
    found = [linalg.lapack.dpotrf(matrix, lower=True) for matrix in matrices]
    return np.reshape([factor + (np.nan if failed else 0) for factor, failed in found], matrices.shape)


def _cholesky_solve(factors: Array, right: Float[Array, "starts n"]) -> Array:
    if namespace(factors) is not np:
        return _for_each_start(lambda factor, row: jax.scipy.linalg.cho_solve((factor, True), row), factors, right)
    return np.array([linalg.lapack.dpotrs(factor.T, row)[0] for factor, row in zip(factors, right, strict=True)])


def _for_each_start(function: Callable[..., Array], *arrays: Array) -> Array:
    """`vmap`, but a loop on a CPU.

    There, jaxlib 0.10 hands a batch of LAPACK calls to XLA's threads, and waits for them in one of those threads. With
    a block of starts on every core, all threads can end up waiting for ever.
    """
    return jax.lax.platform_dependent(*arrays, cpu=jax.vmap(sequential_vmap(function)), default=jax.vmap(function))


System: TypeAlias = FewInputs | ManyInputs


def newton_system(
    hessian: Float[Array, "starts inputs inputs"] | None,
    root: Float[Array, "starts rank inputs"] | None,
    damping: Float[Array, " starts"],
    G: Float[Array, "starts hinges inputs"],
    free: Bool[Array, "starts inputs"],
) -> System:
    """K for a `hessian`, or for its `root`, with the inputs that are not free cut off from all else."""
    xp, G = namespace(G), G * free[:, None]
    if root is not None:
        return ManyInputs(damping, xp.concatenate([root * free[:, None], G], axis=1), root.shape[1])
    Q = hessian * free[:, None] * free[..., None] + damping[:, None, None] * np.eye(free.shape[1])
    softness = (G * G).sum(axis=2).T / (STIFFEST * damping)
    return FewInputs(Q.transpose(1, 2, 0).copy(), G.transpose(1, 2, 0).copy(), G.transpose(2, 1, 0).copy(), G, softness)
