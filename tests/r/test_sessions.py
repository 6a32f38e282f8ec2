"""What takes more than one R process, or one that is set up in a particular way."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import venv

import pytest

from tests.support import DATA, ROOT, needs_r

pytestmark = needs_r


def test_a_saved_model_works_without_python_and_even_without_the_package(r, tmp_path):
    save = """
        library(holiform)
        models <- list(
          holiform(mpg ~ . + log(.), mtcars, k = 2, l2 = 1, rules = Check(function(m) TRUE)),
          holiform(breaks ~ wool * tension, warpbreaks, 2, quasipoisson, by = "column")
        )
        use <- function(models) Map(function(model, data) list(
          capture.output(summary(model)), predict(model, data[1:3, ]), coef(update(model, . ~ .))
        ), models, list(mtcars, warpbreaks))
        saveRDS(list(models = models, use = use, expected = use(models)), "saved.rds")
    """
    load = """
        saved <- readRDS("saved.rds")
        bare <- lapply(saved$use(saved$models), `[`, -1)
        stopifnot(all.equal(bare, lapply(saved$expected, `[`, -1)), !isNamespaceLoaded("holiform"))
        library(holiform)
        cat(identical(saved$use(saved$models), saved$expected), reticulate::py_available())
    """
    search_again = """
        library(holiform)
        model <- readRDS("saved.rds")$models[[2]]
        cat(update(model, k = 1)$selection$terms, why_not(model, "woolB")$reason,
            length(adjusted_pvalues(model, 2)), nobs(split_inference(model)))
    """
    r.run(save, tmp_path)
    assert r.run(load, tmp_path, RETICULATE_PYTHON=tmp_path / "no-python") == "TRUE FALSE"
    assert r.run(search_again, tmp_path) == "tensionH fails 5 27"


def test_a_model_of_the_first_release_answers_the_newer_questions(r, tmp_path):
    code = """
        library(holiform)
        kept <- readRDS(Sys.getenv("KEPT"))
        columns <- kept$models$columns
        cat(
          why_not(kept$models$rules, "c")$reason, names(adjusted_pvalues(kept$models$weighted, 2)),
          all.equal(coef(update(columns, data = kept$plots)), coef(columns))
        )
    """
    assert r.run(code, tmp_path, KEPT=DATA / "0.1.0" / "models.rds") == "fails a log(a) b c TRUE"


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_an_interrupt_ends_the_search_and_the_session_goes_on(r, tmp_path):
    code = """
        library(holiform)
        set.seed(1)
        noise <- as.data.frame(matrix(rnorm(300 * 200), 300))
        invisible(holiform(mpg ~ ., mtcars, k = 2))
        say <- function(...) { cat(..., "\\n"); flush(stdout()) }
        attempt <- function(code) say(tryCatch(class(code), interrupt = function(c) "interrupted"))
        say("ready")
        attempt(holiform(V1 ~ ., noise, k = 25, significance = NULL, time_limit = 120))
        slow <- function(model) { say("ready"); Sys.sleep(120) }
        attempt(holiform(mpg ~ ., mtcars, k = 2, rules = Check(slow)))
        say(holiform(mpg ~ ., mtcars, k = 2)$selection$terms)
        reticulate::py_run_string(paste0(
          "def swallow(f):\\n  try: f()\\n  except BaseException as error:\\n",
          "    return {'interrupted': isinstance(error, KeyboardInterrupt)}"
        ))
        r_wins <- function() { tools::pskill(Sys.getpid(), tools::SIGINT); Sys.sleep(120) }
        say(holiform:::call_python(reticulate::py$swallow, r_wins)$interrupted)
    """
    command = r.script(code, tmp_path)
    with subprocess.Popen(command, env=r.env, stdout=subprocess.PIPE, text=True) as session:
        try:
            for pause in (1.5, 0.2):
                assert session.stdout.readline().strip() == "ready"
                time.sleep(pause)
                session.send_signal(signal.SIGINT)
                assert session.stdout.readline().strip() == "interrupted"
            assert session.stdout.readline().strip() == "cyl wt"
            assert session.stdout.readline().strip() == "TRUE"
        finally:
            session.kill()


def test_names_and_levels_beyond_ascii_work_in_the_c_locale_too(r, tmp_path):
    rows = [f"{i + 9 * (i % 3) + i % 5 / 9},{i},{'éaü'[i % 3]}" for i in range(30)]
    (tmp_path / "d.csv").write_text("\n".join(["récolte,été,sol", *rows, ""]), "utf-8")
    code = """
        d <- read.csv("d.csv", check.names = FALSE)
        formula <- reformulate(".", as.name(names(d)[1]))
        for (by in c("term", "column")) {
          model <- holiform::holiform(formula, d, by = by)
          cat(all.equal(predict(model, d), fitted(lm(formula, d))), model$selection$terms, "")
        }
    """
    assert r.run(code, tmp_path, LC_ALL="C") == "TRUE été sol TRUE été solé solü "


def test_a_missing_install_says_what_to_run(r, tmp_path):
    venv.create(tmp_path / "empty", symlinks=os.name != "nt")
    code = """
        library(holiform)
        cat(holiform_available(), "")
        tryCatch(holiform(mpg ~ ., mtcars), holiform_missing_dependency_error = function(e) {
          cat(conditionMessage(e))
        })
    """
    python = tmp_path / "empty" / "bin" / "python"
    said = r.run(code, tmp_path, RETICULATE_PYTHON=python, PYTHONPATH=None)
    assert said.startswith(f"FALSE holiform's Python package cannot be loaded in {python}")
    assert "install_holiform(" in said


def test_one_call_installs_from_a_folder_or_a_git_url_and_later_sessions_find_it(r, tmp_path):
    pytest.importorskip("hatchling")
    source = tmp_path / "a checkout"
    for name in ("holiform", "r_bridge"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        r.command(*git, *words, cwd=source)
    # The dependencies are borrowed from this Python, so nothing is downloaded. To pip, a false
    # PIP_NO_BUILD_ISOLATION means no isolation.
    settings = {
        "RETICULATE_PYTHON": None,
        "WORKON_HOME": tmp_path / "envs",
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_NO_INDEX": 1,
        "PIP_NO_BUILD_ISOLATION": 0,
        "BASE": sys.executable,
    }
    install = 'holiform::install_holiform(Sys.getenv("SOURCE"), python = Sys.getenv("BASE"))'
    for given in (source, source.as_uri()):
        r.run(install, tmp_path, SOURCE=given, **settings)
        (packaged,) = (tmp_path / "envs" / "r-holiform").rglob("holiform/baselines/baselines.R")
        assert packaged.read_bytes() == (ROOT / "r_bridge" / "R" / "baselines.R").read_bytes()
        packaged.unlink()
    later = "cat(holiform::holiform_available(), reticulate::py_config()$python)"
    assert r.run(later, tmp_path, **settings).startswith(f"TRUE {tmp_path / 'envs' / 'r-holiform'}")

    # Neither a project's folder nor an active environment hides it, but the user's choice does.
    other = tmp_path / ".venv"
    venv.create(other, symlinks=os.name != "nt")
    for active in (None, other):
        said = r.run(later, tmp_path, **settings, VIRTUAL_ENV=active)
        assert said.startswith(f"TRUE {tmp_path / 'envs' / 'r-holiform'}")
    chosen = 'reticulate::use_virtualenv("./.venv", required = TRUE); ' + later
    assert r.run(chosen, tmp_path, **settings).startswith(f"FALSE {other}")


def test_asking_whether_it_is_available_downloads_nothing(r, tmp_path):
    (home := tmp_path / "home").mkdir()
    unset = dict.fromkeys(["RETICULATE_PYTHON", "WORKON_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"])
    code = """
        invisible(holiform::holiform_available())
        cat(Sys.getenv("RETICULATE_USE_MANAGED_VENV", "unset"), reticulate::py_available())
    """
    # reticulate would hand any download to this uv, which only leaves a mark.
    uv = tmp_path / "uv"
    uv.write_text(f'#!/bin/sh\ntouch "{home}/called"\necho "uv 0.9.0"\n')
    uv.chmod(0o755)
    assert r.run(code, tmp_path, HOME=home, RETICULATE_UV=uv, **unset) == "unset TRUE"
    assert not [path for path in home.rglob("*") if path.is_file()]


def test_the_environment_is_made_from_a_python_that_is_new_enough(r, tmp_path):
    old = tmp_path / "bin" / "python3"
    old.parent.mkdir()
    old.write_text('#!/bin/sh\necho "3.8 1"\n')
    old.chmod(0o755)
    code = """
        chosen <- holiform:::choose_python(NULL)
        system2(chosen, c("-c", shQuote("import sys; print(sys.version_info >= (3, 10))")))
        tryCatch(
          holiform::install_holiform(Sys.getenv("SOURCE"), python = Sys.which("python3")),
          holiform_error = function(e) cat(conditionMessage(e))
        )
    """
    path = os.pathsep.join([str(old.parent), os.path.dirname(sys.executable), os.environ["PATH"]])
    settings = {"PATH": path, "RETICULATE_PYTHON": None, "WORKON_HOME": tmp_path / "envs"}
    said = r.run(code, tmp_path, SOURCE=ROOT, **settings)
    assert said.startswith("True\nholiform needs Python 3.10 or later")
    assert f"{old} is version 3.8" in said
    assert not (tmp_path / "envs" / "r-holiform").exists()
