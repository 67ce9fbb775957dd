"""Local search over steps, listed values, categories and supports, with a local solve for the other inputs."""

from ogojax.design.searches.discrete.cells import held, nearest_allowed
from ogojax.design.searches.discrete.claims import check_claims, claims
from ogojax.design.searches.discrete.local_search import on_allowed_values
from ogojax.design.searches.discrete.multistart import search_discrete

__all__ = ["check_claims", "claims", "held", "nearest_allowed", "on_allowed_values", "search_discrete"]
