"""The kernels that `kernel=` can name."""

from collections.abc import Mapping
from typing import Any

from skmeb._kernels.dot_product import Linear, Polynomial, Sigmoid
from skmeb._kernels.kernels import Formula
from skmeb._kernels.radial import RBF, Laplacian, Radial

FORMULAS: Mapping[Any, type[Formula]] = {
    kind.name: kind for kind in (Linear, RBF, Polynomial, Laplacian, Sigmoid)
}
# The radial kernels, with the power of a difference that each one's distance sums.
RADIAL = {name: kind.power for name, kind in FORMULAS.items() if issubclass(kind, Radial)}


def formula_named(kernel: object) -> type[Formula] | None:
    """None for a kernel that the caller supplies."""
    return FORMULAS.get(kernel) if isinstance(kernel, str) else None


def load_formula(state: Mapping[str, Any]) -> Formula:
    fields = dict(state)
    return FORMULAS[fields.pop("name")](**fields)
