"""The experiment of Lendek et al.: cascaded observers of a dredger's overflow."""
