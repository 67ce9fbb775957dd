"""Global proofs: lower bounds on the loss over the whole domain."""
