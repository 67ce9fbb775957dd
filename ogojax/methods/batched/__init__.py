"""The default method: a primal and a dual phase, as in the paper, but as matrix products over all starts at once.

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

| Word | Meaning |
|---|---|
| z, kink | A neuron's value before its ReLU, and where that is zero. |
| mask θ | The slope in [0, 1] that a backward pass takes for a ReLU. Off its kink it is 0 or 1. |
| adjoint λ | The loss's derivative by a neuron's output. The neuron is *convex* if it is positive, else *concave*. |
| cut, gap | The tangent plane that the masks give, and how far that lets the loss fall within the domain. |
| certificate | Masks and multipliers whose gap is within the tolerance. `optimality/gap.py` proves that they suffice. |
| floor, scale | The loss's known lower bound, and how far a typical point lies above the best. |
| rows | The domain's linear constraints. A record also has a row for each start. |
"""

from ogojax.methods.batched.method import BatchedOGO

__all__ = ["BatchedOGO"]
