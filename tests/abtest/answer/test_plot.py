import polars as pl
import pytest
from matplotlib.colors import to_hex

import distill

TABLE = pl.DataFrame({"arm": ["old", "new", "$x$"], "n": 4000, "clicks": [200, 260, 230]})


@pytest.mark.parametrize(("left", "title"), [(2, "next 9,000 units"), (0, "roll out")])
def test_the_plot_shows_each_arms_interval_and_share_beside_its_name(left, title):
    advice = distill.advise(TABLE, batch_size=9000, batches_left=left)
    estimates, shares = advice.plot().axes
    intervals, points = estimates.collections
    assert [label.get_text() for label in estimates.get_yticklabels()] == ["old", "new", "$x$"]
    for row, arm in zip(estimates.get_yticks(), advice.arms, strict=True):
        assert intervals.get_segments()[row].tolist() == [[arm.lower, row], [arm.upper, row]]
        assert points.get_offsets()[row].tolist() == [arm.mu, row]
        bar = shares.patches[row]
        assert (bar.get_width(), bar.get_center()[1]) == pytest.approx((arm.allocation, row))
        assert shares.texts[row].get_text() == f"{arm.allocation:.1%}"
        assert (to_hex(bar.get_facecolor()) == "#1f5fbf") == (arm.arm == "new")
    assert title in shares.get_title()
