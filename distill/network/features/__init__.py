"""What the network sees of a state. A checkpoint names its feature set, by its key in `BY_NAME`."""

from distill.network.features.base import Features
from distill.network.features.borders import BORDERS
from distill.network.features.horizons import HORIZONS
from distill.network.features.levels import LEVELS
from distill.network.features.pairs import PAIRS
from distill.network.features.reaches import REACHES
from distill.network.features.standings import STANDINGS

BY_NAME = {each.name: each for each in (PAIRS, REACHES, HORIZONS, BORDERS, LEVELS, STANDINGS)}

__all__ = ["BY_NAME", "PAIRS", "REACHES", "Features"]
