"""Recommended designs: certified searches in a ladder of boxes around the data, ranked by an independent witness."""

from ogojax.design.searches.trust.ranking import Designs
from ogojax.design.searches.trust.recommendation import Recommendation, can_recommend, recommend

__all__ = ["Designs", "Recommendation", "can_recommend", "recommend"]
