"""What the network sees of a state. A checkpoint names its feature set, by its key in `BY_NAME`."""

from distill.policy.network.features.base import Features
from distill.policy.network.features.borders import BORDERS
from distill.policy.network.features.contests import CONTESTS
from distill.policy.network.features.horizons import HORIZONS
from distill.policy.network.features.levels import LEVELS
from distill.policy.network.features.pairs import PAIRS
from distill.policy.network.features.reaches import REACHES
from distill.policy.network.features.standings import STANDINGS

_SETS = (PAIRS, REACHES, HORIZONS, BORDERS, LEVELS, STANDINGS, CONTESTS)
BY_NAME = {each.name: each for each in _SETS}

__all__ = ["BY_NAME", "PAIRS", "REACHES", "Features"]
