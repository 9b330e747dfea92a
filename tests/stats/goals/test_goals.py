"""A goal is one file and one line."""

import polars as pl

import distill
from distill import toolkit
from distill.stats import goals


class CautiousGoal(goals.GoalSpec):
    """End on the arm whose mean less two deviations is highest."""

    name = "cautious"
    remark = "Doubt counts against an arm."

    def value(self, mu, sigma):
        return (mu - 2 * sigma).amax(-1)

    def ranking(self, merit, sigma, quadrature):
        return merit - 2 * sigma


def test_a_new_goal_is_trained_exported_evaluated_and_served(request, tmp_path):
    goals.GOALS.append(CautiousGoal)
    request.addfinalizer(goals.GOALS.pop)
    experiment = {"arms": ["a", "b", "c"], "prior_mean": 0, "prior_std": 1, "noise_variance": 400}
    config = {
        "name": "cautious",
        "goal": "cautious",
        "experiment": experiment | {"batch_sizes": [300, 300]},
        "model": {"widths": [12, 8], "heads": [2, 1]},
        "training": {"steps": 150, "states": 64, "learning_rate": 0.02, "test_states": 16},
    }
    export = toolkit.train(config, tmp_path)
    assert distill.load(export.folder).goal_spec == CautiousGoal()
    assert export.losses[0].percent_of_uniform < 100
    assert [row.runs for row in toolkit.evaluate(config, [export.folder], runs=50)] == [50]

    table = pl.DataFrame(
        {"arm": list("abc"), "n": [40, 3000, 3000], "mean": [6.0, 0.5, 0.0], "std": 20}
    )
    advice = distill.advise(table, policy=export.folder, epoch=1)
    assert advice.arm("a").mu > advice.arm("b").mu
    assert (advice.goal, advice.picks) == ("cautious", ["b"])
    assert CautiousGoal.remark in advice.notes
