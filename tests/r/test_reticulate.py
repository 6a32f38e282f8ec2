"""holiform through plain reticulate, with no R package."""

import pytest

from tests.support import needs_r

pytestmark = needs_r

SCRIPT = """
hf <- reticulate::import("holiform")
part <- function(name, code) {
  cat("@@", name, "\\n", sep = "")
  cat(reticulate::py_capture_output(force(code)))
}
part("print", print(hf$fit("y ~ .", data.frame(y = mtcars$mpg, mtcars[-1]), k = 5)))
model <- hf$fit(mpg ~ ., mtcars, k = 2, include = c("qsec"))
part("summary", print(model$summary()))
part("arguments", cat(model$terms))
part("sizes", cat(hf$fit(mpg ~ ., mtcars, k = 1:2, rules = list(hf$MaxVIF(5)))$terms))

d <- data.frame(y = mtcars$mpg, x = mtcars$wt, whole = c(NA, as.integer(mtcars$hp[-1])))
part("integer", cat(hf$fit("y ~ .", d, k = 2)$deviance, deviance(lm(y ~ ., d))))
d$text <- replace(c("a", "b")[mtcars$am + 1], 2, NA)
part("text", cat(hf$fit("y ~ x + text", d, k = 1)$nobs, "\\n"))
d$country <- c("NA", "ZA", "BW")[mtcars$gear - 2]
part("country", cat(hf$fit("y ~ x + country", d, k = 1)$nobs, "\\n"))
part("version", cat(packageVersion("reticulate") >= "1.38"))
d$flag <- replace(mtcars$vs == 1, 3, NA)
part("logical", hf$fit("y ~ x + flag", d, k = 1))

reference <- lm(mpg ~ wt + qsec, mtcars)
part("values", cat(
  isTRUE(all.equal(as.numeric(model$params), unname(coef(reference)))),
  isTRUE(all.equal(as.numeric(model$predict(mtcars)), unname(fitted(reference)))),
  is.data.frame(model$path) && is.numeric(model$path$deviance)
))
table <- hf$compare("mpg ~ .", mtcars, k = 3)
part("words", cat(
  row.names(table)[2], table$note[1] == "", model$path$status, model$tidy()$term,
  names(model$params), unlist(model$path$terms), unique(model$diagnostics$verdict)[1]
))
part("compare", cat(table$size, "rpy2" %in% names(reticulate::import("sys")$modules)))
"""


@pytest.fixture(scope="module")
def said(r, tmp_path_factory):
    parts = r.run(SCRIPT, tmp_path_factory.mktemp("plain")).split("@@")[1:]
    return {name: text.strip() for name, _, text in (part.partition("\n") for part in parts)}


def test_a_fit_prints_as_an_lm_does_and_warns(said):
    assert "Coefficients:\n(Intercept)" in said["print"]
    assert "NoValidModelWarning" in said["print"]
    assert "Residual standard error: 2.596 on 29 degrees of freedom" in said["summary"]


def test_a_formula_object_a_double_and_a_bare_string_are_accepted(said):
    assert said["arguments"] == "wt qsec"
    assert said["sizes"] == "cyl wt"


def test_integer_na_is_missing(said):
    ours, theirs = said["integer"].split()
    assert ours == theirs


def test_what_cannot_be_recovered_gets_a_warning(said):
    assert said["text"].split()[0] == "31"
    assert "Column flag is logical" in said["logical"]
    if said["version"] == "TRUE":
        assert "NA into FALSE" in said["logical"]
        assert (said["text"], said["country"].split()[0]) == ("31", "32")
    else:
        assert "NA into TRUE" in said["logical"]
        assert 'Column text holds the text "NA"' in said["text"]


def test_text_arrives_whole(said):
    names = "(Intercept) wt qsec"
    assert said["words"] == f"step TRUE optimal {names} {names} wt qsec pass"


def test_results_arrive_as_r_vectors_and_frames(said):
    assert said["values"] == "TRUE TRUE TRUE"


def test_compare_uses_the_host_r_and_never_rpy2(said):
    assert said["compare"] == "3 3 3 3 3 FALSE"
