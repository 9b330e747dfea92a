import pytest

from distill.abtest.reading import requirements


def test_a_processor_without_avx2_is_told_what_to_install(cli, monkeypatch):
    monkeypatch.setattr(requirements, "_processor_features", lambda: {"SSE2": True, "AVX2": False})
    result = cli("allocate", "results.csv", "--batches-left", 0)
    assert (result.code, len(result.err.splitlines())) == (1, 1)
    assert "pip install 'polars[rtcompat]'" in result.err


@pytest.mark.parametrize("features", [{"SSE2": True, "AVX2": True}, {"SSE2": False, "NEON": True}])
def test_other_processors_pass(monkeypatch, features):
    monkeypatch.setattr(requirements, "_processor_features", lambda: features)
    assert requirements.require_a_build_that_runs() is None
