"""The released import path of `ogojax.problem.plain`."""

from ogojax.problem.plain import Plain, plain_problem

__all__ = ["Plain", "plain_problem"]
