"""The paper's Algorithm 3.1 (M.-S. Cheon), with its printed errors corrected.

Begin with `algorithm`, which has it line by line. `method` runs it for many starts side by side.
OC, Y(N), B(x) and M(x) are in `ogojax.optimality.patterns`.
"""

from ogojax.methods.ogo.method import OGO
from ogojax.methods.ogo.settings import ERRATA

__all__ = ["ERRATA", "OGO"]
