import numpy as np
import pytest

from distill.policy.training.sharing import parts_of


@pytest.mark.parametrize("processes", [1, 2, 3, 8, 64])
def test_every_group_is_done_once_and_no_process_is_idle_or_overloaded(processes):
    for costs in np.random.default_rng(0).lognormal(size=(100, 3)):
        parts = np.array([parts_of(costs, rank, processes) for rank in range(processes)])
        assert parts.sum(0) == pytest.approx(1)
        assert parts @ costs == pytest.approx(costs.sum() / processes, rel=0.16)


def test_a_process_leaves_the_other_groups_alone():
    assert parts_of([2, 3, 5.2], 0, 2).tolist() == [1, 1, 0]
    assert parts_of([2, 3, 5.2], 1, 2).tolist() == [0, 0, 1]
