from types import SimpleNamespace

import pytest

from distill.abtest.reading.gather import read_results
from distill.abtest.reading.options import ReadOptions
from distill.base.messages import worded


@pytest.fixture
def read(write, root):
    """Each arm's count and mean, and the warnings. A source is a case's name, text, or a frame."""

    def source(index, given):
        if not isinstance(given, str | bytes):
            return given
        is_name = isinstance(given, str) and "\n" not in given and "{" not in given
        return (
            root / "tests/abtest/reading/cases" / given if is_name else write(given, f"{index}.csv")
        )

    def run(*given, arms=(), guardrails=(), **options):
        sources = [source(index, each) for index, each in enumerate(given)]
        metrics = dict.fromkeys(guardrails, "guardrail")
        observed = read_results(sources, ReadOptions(**options), arms, metrics)
        said = [worded(check.message) for check in observed.checks if check.state != "ok"]
        results = observed.results
        means = (pytest.approx(mean, abs=1e-9) for mean in results.mean)
        return SimpleNamespace(
            arms=dict(zip(results.arms, zip(results.units, means, strict=True), strict=True)),
            said=" ".join(said),
            results=results,
            reading=observed.reading,
            guardrails=observed.metrics,
            checks=observed.checks,
        )

    return run
