"""From counts to a policy's inputs, and from its proposal to a split, with every option at its default.

These are the steps of `decide`, by the same functions, in a straight line. So they also run on
stand-ins for arrays: training plays through them, and export records them as a graph.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distill.abtest.decision.history import History
from distill.abtest.decision.planned_looks import planned_looks
from distill.abtest.decision.proposal import standing
from distill.base.arrays import Array, Floats, positions, ratio, surely_none, width
from distill.stats.constraints import Constraints
from distill.stats.evidence.boundary import AlphaSpendingBoundary, shift_of_the_line
from distill.stats.evidence.metric import Design, Metric
from distill.stats.evidence.sequential import Evidence
from distill.stats.goals import GoalSpec
from distill.stats.maximum import FIXED
from distill.stats.posterior.beliefs import TIED, UNKNOWN_RATE, Beliefs
from distill.stats.posterior.estimates import estimate, noise_of
from distill.stats.posterior.priors import GivenPrior, WeakPrior
from distill.stats.results import Results
from distill.stats.splitting.problem import DecisionProblem
from distill.stats.splitting.steps import first_split

_ROUNDING = 1e-14  # of a sum of squares
_NO_ARM = np.zeros(1, bool)


@dataclass(frozen=True)
class CountedTests:
    """Tests with immediate outcomes, of which more is better. Figures are worked out when asked for.

    Attributes:
        count, total, total_squares: the units, and the sums of their outcomes and of those outcomes'
            squares, [tests, batches, arms].
        budget, batch_size, control, alpha: [tests].
        prior, noise_variance: those of a per-epoch export, which infers neither. Arrays are [tests, arms].
    """

    count: Floats
    total: Floats
    total_squares: Floats
    budget: Floats
    batch_size: Floats
    control: Floats | None = None
    alpha: Floats | None = None
    prior: GivenPrior | None = None
    noise_variance: Floats | None = None

    @cached_property
    def beliefs(self) -> Beliefs:
        results = self._results
        estimates = estimate(results, self._noise_by_cell())
        with np.errstate(divide="ignore", invalid="ignore"):  # in a test that has not begun
            mu, sigma = (self.prior or WeakPrior()).beliefs(estimates)
            top = mu.max(-1, keepdims=True)  # rounding must not choose the leader
            mu = np.where(top - mu <= TIED * sigma.min(-1, keepdims=True), top, mu)
        rate, deviation = UNKNOWN_RATE
        return Beliefs(
            observed=results,
            results=results,
            mu=np.where(self._has_begun, mu, rate),
            sigma=np.where(self._has_begun, sigma, deviation),
            noise_variance=np.where(self._has_begun, estimates.noise_variance, rate * (1 - rate)),
            stratified=True,
            batch_size=self.batch_size,
        )

    @cached_property
    def evidence(self) -> Evidence | None:
        """Against the control, if there is one."""
        if self.control is None or self.alpha is None:
            return None
        results = self.beliefs.observed
        seen = results.units.sum(-1)
        looks = planned_looks(seen + self.budget, seen, self.budget, self.batch_size, History())
        level: Any = (self.alpha[:, None] / np.maximum(width(results.units) - 1, 1))[..., None]
        shift = shift_of_the_line(looks.number, looks.is_now)[:, None, None]
        design = Design(
            control=self.control,
            boundary=AlphaSpendingBoundary(level, shift=shift),
            seen=seen,
            still_planned=self.budget,
            batch_size=self.batch_size,
            split_unknown=np.asarray(False),
            clustered=False,
        )
        return Metric(results, "immediate", design).evidence

    @cached_property
    def problem(self) -> DecisionProblem:
        beliefs, budget = self.beliefs, np.maximum(self.budget, 1)
        is_control = _NO_ARM
        if self.control is not None:
            is_control = positions(beliefs.mu) == self.control[:, None]
        return DecisionProblem(
            merit=beliefs.mu,
            sigma=beliefs.sigma,
            noise_variance=beliefs.noise_variance,
            has_run=beliefs.has_run,
            last_split=beliefs.last_split,
            is_control=is_control,
            restarted=_NO_ARM,
            advised=np.zeros(1),
            pending=np.zeros(1),
            budget=budget,
            batch_size=np.minimum(self.batch_size, budget),
            stratified=True,
            quadrature=FIXED,
        )

    def policy_inputs(self) -> dict[str, Floats]:
        """All that a general policy may take, but for its goal's own number."""
        problem = self.problem
        inputs = {
            "mu": problem.merit,
            "sigma": problem.sigma,
            "noise_variance": problem.noise_variance,
            "budget": problem.budget,
            "batch_size": problem.batch_size,
            "last_share": problem.last_split,
        }
        if self.evidence is None or self.control is None:
            return inputs
        against = standing(self.evidence, sign=1)
        return (
            inputs | against | {"control": self.control, "critical": against["critical"][:, 0, 0]}
        )

    def advice(
        self, goal: GoalSpec, policy: Callable[[dict[str, Floats]], Floats]
    ) -> dict[str, Floats]:
        """The outputs of an advice file, by name. `policy` gives a proposal for its inputs."""
        problem, limits = self.problem, self._limits()
        shares = policy(self.policy_inputs())
        for step in (*goal.fitting, *goal.comparing, *goal.moderating):
            shares = step(shares, problem, limits)
        shares = np.where(self.budget[:, None] > 0, shares.clip(0, 1), problem.last_split)
        first = first_split(problem, Constraints.none())
        return {
            "allocation": np.where(self._has_begun, shares, first),
            "mu": problem.merit,
            "sigma": problem.sigma,
            "probability_best": problem.probability_best,
            "expected_loss": problem.expected_loss,
        }

    def _limits(self) -> Constraints:
        """An arm that is shown to be worse than the control gets no more traffic."""
        if self.evidence is None:
            return Constraints.none()
        worse = self.evidence.beyond(-1)[..., -1, :]
        return Constraints.none().with_at_the_floor(worse, contenders=~worse)

    @cached_property
    def _has_begun(self) -> Array:
        return self.count.sum(-2).any(-1, keepdims=True)

    @cached_property
    def _results(self) -> Results:
        """As amounts, which differ from a rate only in their noise. A cell with no units has none."""
        total = self.total * (self.count > 0)
        squares = self.total_squares - total * ratio(total, self.count)
        squares = squares * ((self.count > 0) & (squares > _ROUNDING * self.total_squares))
        return Results((), self.count, total[None], squares[None, None], False, ("each batch",))

    def _noise_by_cell(self) -> Floats:
        """Outcomes that equal their squares are yes or no."""
        if self.noise_variance is not None:
            return self.noise_variance[:, None]
        of_amounts, _ = noise_of(self._results)
        is_rate = (self.total == self.total_squares).all((-2, -1), keepdims=True)
        if surely_none(is_rate):
            return of_amounts
        return np.where(is_rate, noise_of(replace(self._results, binary=True))[0], of_amounts)
