"""The experiment of Zhang et al.: the two-stage cubature filter in an aquifer."""
