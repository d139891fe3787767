"""A dissolved substance that water carries through an aquifer or a column, after Zhang et al."""

from edge_estimator.models.solute.model import Solute

__all__ = ["Solute"]
