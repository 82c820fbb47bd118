import numpy as np
import pytest


def test_hutchinson_loses_stability_at_half_pi(study):
    numbers = study("hutchinson")
    assert numbers["root"] == pytest.approx(-0.16290924310601262 + 0.972478922705943j, rel=1e-11)
    assert [numbers["critical_r"], -numbers["critical_b"]] == pytest.approx([np.pi / 2] * 2, rel=1e-11)
    assert numbers["growth"][0.98] < 0.5
    assert numbers["growth"][1.02] > 2
