"""R's own checks of the R package, which include its examples and its testthat tests."""

import shutil

from tests.support import ROOT, needs_r

pytestmark = needs_r
PACKAGE = ROOT / "r_bridge"


def test_r_cmd_check_is_clean_and_skips_nothing(r, tmp_path):
    r.command("R", "CMD", "build", PACKAGE, cwd=tmp_path)
    (archive,) = tmp_path.glob("holiform_*.tar.gz")
    # With no repositories, the check does not go looking for CRAN.
    profile = tmp_path / "profile.R"
    profile.write_text("options(repos = character())\n")
    settings = {"R_PROFILE_USER": profile, "_R_CHECK_TESTS_NLINES_": 0}
    log = r.command("R", "CMD", "check", "--no-manual", archive, cwd=tmp_path, **settings)
    assert "Status: OK" in log, log
    output = tmp_path / "holiform.Rcheck"
    assert "Status: optimal" in (output / "holiform-Ex.Rout").read_text("utf-8")
    tests = (output / "tests" / "testthat.Rout").read_text("utf-8")
    assert "FAIL 0 | WARN 0 | SKIP 0" in tests, tests


def test_lintr_finds_nothing(r, tmp_path):
    code = """
        lints <- lintr::lint_package(Sys.getenv("PACKAGE"))
        for (lint in lints) cat(lint$filename, lint$line_number, lint$message, "\\n")
    """
    assert r.run(code, tmp_path, PACKAGE=PACKAGE) == ""


def test_help_pages_and_namespace_are_what_roxygen_writes(r, tmp_path):
    def generated(package):
        files = [package / "NAMESPACE", *package.glob("man/*")]
        return {path.name: path.read_text("utf-8") for path in files}

    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("man"))
    r.run('roxygen2::roxygenise("copy")', tmp_path)
    assert generated(PACKAGE) == generated(copy), "in R, run roxygen2::roxygenise('r_bridge')"


def test_attaching_masks_nothing_and_leaves_python_alone(r, tmp_path):
    code = """
        library(holiform)
        rule <- MaxVIF(5)
        others <- c("base", "stats", "utils", "graphics", "methods", "broom", "car", "testthat")
        theirs <- unlist(lapply(others, getNamespaceExports))
        cat(intersect(getNamespaceExports("holiform"), theirs), reticulate::py_available())
    """
    assert r.run(code, tmp_path).strip() == "FALSE"
