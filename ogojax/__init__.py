"""Find the inputs that make a trained ReLU network give a wanted output, and prove which are local optima."""

import pkgutil
from typing import Any

from ogojax.bounding.solve_global import solve_global
from ogojax.importers import load
from ogojax.methods.batched import BatchedOGO
from ogojax.methods.ogo import OGO
from ogojax.methods.pgo import PGO
from ogojax.methods.protocol import Progress, Status
from ogojax.network.builder import mlp, rescale
from ogojax.network.graph import Network
from ogojax.optimality.certificate import Certificate, Kind
from ogojax.optimality.certify import certify
from ogojax.problem.losses import Absolute, Convex, CrossEntropy, Linear, Range, Squares
from ogojax.problem.polytope import Polytope
from ogojax.problem.problem import Problem
from ogojax.problem.starts import closest_starts, cluster_starts
from ogojax.results import open_result
from ogojax.solving.solution import Solution
from ogojax.solving.solve import solve

__all__ = [
    "OGO",
    "PGO",
    "Absolute",
    "BatchedOGO",
    "Certificate",
    "Convex",
    "CrossEntropy",
    "Kind",
    "Linear",
    "Network",
    "Polytope",
    "Problem",
    "Progress",
    "Range",
    "Solution",
    "Squares",
    "Status",
    "certify",
    "closest_starts",
    "cluster_starts",
    "find_designs",
    "load",
    "make_search",
    "mlp",
    "open_result",
    "rescale",
    "solve",
    "solve_global",
    "verify",
]

__version__ = "0.2.0"

# Imported on first use, so that `import ogojax` loads no library for tables, files or plots.
_LAZY = {
    "find_designs": "ogojax.design.designs",
    "make_search": "ogojax.solving.search",
    "verify": "ogojax.bounding.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ogojax' has no attribute {name!r}")
    return pkgutil.resolve_name(f"{_LAZY[name]}:{name}")
