"""Pictures of fitted models, in scikit-learn's Display style. Drawing needs the extra `plot`."""

from skmeb.plot._boundary import BoundaryDisplay
from skmeb.plot._convergence import ConvergenceDisplay
from skmeb.plot._search import SearchDisplay

__all__ = ["BoundaryDisplay", "ConvergenceDisplay", "SearchDisplay"]
