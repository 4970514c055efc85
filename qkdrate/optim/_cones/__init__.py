"""Symmetric cones, each the cone of squares of a Euclidean Jordan algebra."""

from qkdrate.optim._cones.base import Cone, Scaling
from qkdrate.optim._cones.hermitian import Hermitian
from qkdrate.optim._cones.layout import BlockLayout
from qkdrate.optim._cones.orthant import Orthant
from qkdrate.optim._cones.product import Product
from qkdrate.optim._cones.second_order import SecondOrder

__all__ = ["BlockLayout", "Cone", "Hermitian", "Orthant", "Product", "Scaling", "SecondOrder"]
