"""What the network sees of a state. A checkpoint names its feature set, by its key in `BY_NAME`."""

from distill.network.features.base import Features
from distill.network.features.borders import BORDERS
from distill.network.features.horizons import HORIZONS
from distill.network.features.levels import LEVELS
from distill.network.features.pairs import PAIRS
from distill.network.features.reaches import REACHES

BY_NAME = {features.name: features for features in (PAIRS, REACHES, HORIZONS, BORDERS, LEVELS)}

__all__ = ["BY_NAME", "PAIRS", "REACHES", "Features"]
