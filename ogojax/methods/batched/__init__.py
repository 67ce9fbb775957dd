"""The default method: the paper's primal and dual phases, as matrix products over all starts at once.

Read `phase.py` for the form that every phase takes, then the phases in the order that `method.py` gives them:

| File | Job |
|---|---|
| `adam.py` | The primal phase: projected Adam finds a good basin. |
| `levenberg_marquardt.py` | It follows the valleys near the loss's floor: with many inputs, only the last stretch. |
| `primal_dual.py` | The dual phase for many inputs: the certificate's masks move with the point. |
| `gauss_newton.py`, `local_model.py` | The dual phase for few inputs, and for stragglers: QPs on the nearest kinks. |
| `stopping.py` | The stopping test, in float64. |

`projection.py` keeps points on the domain's rows, `fold.py` prepares the network for float32, and `blocks.py` spreads
the unfinished starts over cores and devices.
"""

from ogojax.methods.batched.method import BatchedOGO

__all__ = ["BatchedOGO"]
