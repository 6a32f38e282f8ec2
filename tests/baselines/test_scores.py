import pytest

import holiform as hf
from holiform.baselines.menu import Pick
from holiform.baselines.scores import score
from holiform.families.family import find_family
from holiform.matrix import build_design
from holiform.problem.pose import build_problem


def test_dependent_terms_are_scored_as_lm_scores_them(plots):
    design = build_design("y ~ a + b + I(a + b) + c", plots)
    row = score(Pick((0, 1, 2, 3)), design, build_problem(design, find_family("gaussian")), None)
    reduced = hf.fit("y ~ a + b + c", plots, 3, significance=None)
    assert (row["size"], row["rules_broken"]) == (4, ["full rank"])
    assert (row["deviance"], row["adj_r2"]) == pytest.approx(
        (reduced.deviance, reduced.rsquared_adj)
    )
