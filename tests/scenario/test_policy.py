"""A booster policy as plain data."""

import numpy as np
import pytest

import titra
from titra import InputError, Policy

# Two regions, two responses, one waning rate and two ages.
BOUNDARY = np.array([[[[100, 0]], [[300, 50]]], [[[10, 0]], [[30, 0]]]])
POLICY = Policy([20, 40], [500, 2000], [0.05], BOUNDARY)


def test_the_boundary_is_interpolated_in_log_response_among_those_who_boost():
    assert POLICY.boundary([400, 500 * 4**0.25, 500 * 4**0.75], 0.05) == pytest.approx(
        np.array([[100, 0], [150, 0], [250, 50]])
    )
    assert POLICY.boundary(1000, 1, region=1) == pytest.approx([20, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: POLICY.boundary(900, 0.05, region=2), "from 0 to 1"),
        (lambda: POLICY.boundary(900, 0.05, region=-1), "from 0 to 1"),
        (lambda: POLICY.boundary(900, 0.05, region="east"), "region is not numeric"),
        (lambda: POLICY.boundary(np.nan, 0.05), "response_titre is nan"),
        (lambda: POLICY.boundary([1, 2], [1, 2, 3]), "shapes do not match"),
        (lambda: Policy(["young", "old"], [500, 2000], [0.05], BOUNDARY), "ages_years is not numeric"),
        (lambda: Policy([20, 40], [500, 2000], [0.05], BOUNDARY, "tests"), "Did you mean 'test'"),
        (lambda: Policy([20, 40], [500, 2000], [0.05], BOUNDARY, "test", "0.2"), "assay_log_sd"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("engine", [titra.solve, titra.Model])
def test_both_engines_refuse_a_policy_for_other_regions(engine):
    with pytest.raises(InputError, match="for 2 regions, but the scenario has 1"):
        engine(titra.Scenario.from_dict({"population": {"size": 10}}), policy=POLICY)
