"""Distributions of first orientations: Q(φ) on the circle, and Q(n) on the sphere of more topics."""

from sctorch.orientation.circle import (
    BimodalCauchy,
    Clusters,
    Mixture,
    Orientation,
    Quadrimodal,
    Uniform,
    VonMises,
    WrappedCauchy,
)
from sctorch.orientation.hypercube import Hypercube
from sctorch.orientation.von_mises_fisher import VonMisesFisher

__all__ = [
    "BimodalCauchy",
    "Clusters",
    "Hypercube",
    "Mixture",
    "Orientation",
    "Quadrimodal",
    "Uniform",
    "VonMises",
    "VonMisesFisher",
    "WrappedCauchy",
]
