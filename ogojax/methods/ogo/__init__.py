"""The paper's Algorithm 3.1 (M.-S. Cheon), with its printed errors corrected. Begin with `algorithm`.

algorithm    Algorithm 3.1 for one start, line by line
settings     its parameters, and the errata
cuts         what each trial leaves behind
subproblems  DLOA, NOA and RLOA
regions      RLOA's tangents and feasibility cuts, these by forward propagation or from the LP in `farkas`
patterns     the order in which the dual phase takes M(x*), and its record
method       `OGO`, which runs the algorithm for many starts side by side

OC, Y(N), B(x) and M(x) are in `ogojax.optimality.patterns`.
"""

from ogojax.methods.ogo.method import OGO
from ogojax.methods.ogo.settings import ERRATA

__all__ = ["ERRATA", "OGO"]
