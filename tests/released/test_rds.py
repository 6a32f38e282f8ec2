"""A model that a release's R package saved opens, predicts and updates in every later one."""

import pytest

from tests.r.conftest import r  # noqa: F401
from tests.support import DATA, needs_r


@needs_r
@pytest.mark.parametrize(
    ("release", "more"),
    [
        ("0.1.0", ""),
        ("0.2.0.dev0", "clustered filled counted "),
        ("0.2.0", "clustered filled counted fractional bounded cox negbin ordinal multinomial "),
    ],
)
def test_old_models_in_r(r, tmp_path, release, more):  # noqa: F811
    code = """
        library(holiform)
        kept <- readRDS(Sys.getenv("KEPT"))
        plots <- kept$plots
        same <- function(now, then) stopifnot(isTRUE(all.equal(now, then)))
        for (name in names(kept$models)) {
          model <- kept$models[[name]]
          said <- kept$said[[name]]
          same(coef(model), said$coefficients)
          same(predict(model, head(plots)), said$predicted)
          same(update(model, k = 1)$selection$terms, said$updated)
          again <- if (name == "bounded") update(model, k = 3) else update(model, . ~ .)
          same(coef(again), said$coefficients)
          stopifnot(any(grepl("Status: optimal", capture.output(print(model), summary(model)))))
          cat(name, "")
        }
        shrunk <- predict(kept$models$penalised, head(plots), penalized = TRUE)
        same(shrunk, kept$said$penalised$shrunk)
        given <- kept$settings
        model <- holiform(y ~ a + b + g, plots, rules = given$rules, criterion = given$criterion)
        cat(model$selection$criterion)
    """
    printed = r.run(code, tmp_path, KEPT=DATA / release / "models.rds")
    first = "plain weighted penalised cross_validated rules columns poisson"
    assert printed == f"{first} {more}3-fold CV"
