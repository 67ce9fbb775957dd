"""Verify proofs against the weights, with NumPy alone and no code of the solvers. One module for each kind of proof."""

from ogojax.checker.masks import Check, check

__all__ = ["Check", "check"]
