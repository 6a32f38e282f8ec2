# Finding, installing and calling the Python package. Nothing here runs until it is needed.

protocol <- 1L
default_environment <- "r-holiform"

#' Set up the Python side of holiform
#'
#' The search runs in holiform's Python package. `install_holiform()` installs it once, into a
#' virtual environment of its own, which later sessions find by themselves. Run it again to
#' upgrade. `holiform_available()` starts Python and says whether all is ready.
#'
#' holiform is not on PyPI, so `source` is never a bare name.
#'
#' To use a Python that already has holiform, set the environment variable `RETICULATE_PYTHON`, or
#' call [reticulate::use_python()], before the first fit.
#'
#' @param source The folder of a holiform checkout, or the URL of its git repository, optionally
#'   followed by `@` and a tag or commit.
#' @param extras Optional parts of the Python package, such as `"gurobi"` or `"dask"`.
#' @param envname The name or path of the virtual environment. Select any but the default with
#'   [reticulate::use_virtualenv()] in each session.
#' @param python The Python, 3.10 or later, to create the environment from. By default reticulate
#'   chooses.
#' @return `install_holiform()` gives the path of the environment's Python, invisibly.
#'   `holiform_available()` gives `TRUE` or `FALSE`.
#' @examples
#' \dontrun{
#' install_holiform("~/src/holiform")
#' }
#' holiform_available()
#' @export
install_holiform <- function(source, extras = character(), envname = "r-holiform", python = NULL) {
  requirement <- pip_requirement(if (!missing(source)) source, extras)
  again <- reticulate::virtualenv_exists(envname)
  reticulate::virtualenv_create(envname, python = python, packages = FALSE)
  target <- reticulate::virtualenv_python(envname)
  pip <- function(...) system2(target, c("-m", "pip", "install", ..., shQuote(requirement))) == 0
  # Unless forced, pip takes another commit of the same version for what it already has.
  if (!pip("--upgrade") || (again && !pip("--force-reinstall", "--no-deps"))) {
    refuse(
      "missing_dependency_error", "pip could not install ", requirement, " for ", target,
      "; its messages are above. If that Python is older than 3.10, remove the environment with ",
      "reticulate::virtualenv_remove() and name a newer one as python."
    )
  }
  if (reticulate::py_available()) {
    message("Python is already running in this session. Restart R to use the new installation.")
  }
  invisible(target)
}

#' @rdname install_holiform
#' @export
holiform_available <- function() {
  !inherits(tryCatch(bridge(), holiform_error = identity), "holiform_error")
}

pip_requirement <- function(source, extras) {
  wanted <- if (length(extras)) paste0("[", paste(extras, collapse = ","), "]")
  if (is.character(source) && length(source) == 1 && !is.na(source)) {
    if (file.exists(file.path(source, "pyproject.toml"))) {
      return(paste0(normalizePath(source), wanted))
    }
    url <- sub("^([[:alnum:]._-]+@[[:alnum:].-]+):", "ssh://\\1/", source)
    if (grepl("^(git\\+)?(https?|ssh|file|git)://", url)) {
      # Older releases of pip refuse a URL with no host.
      url <- sub("^file:///", "file://localhost/", sub("^git\\+", "", url))
      return(paste0("holiform", wanted, " @ git+", url))
    }
  }
  refuse(
    "option_error", "source must be the folder of a holiform checkout, which holds ",
    "pyproject.toml, or the URL of its git repository. holiform is not on PyPI, so it cannot be ",
    "installed by name."
  )
}

bridge <- function() {
  if (!reticulate::py_available() && reticulate::virtualenv_exists(default_environment)) {
    reticulate::use_virtualenv(default_environment, required = FALSE)
  }
  module <- tryCatch(reticulate::import("holiform.rbridge"), error = function(condition) {
    where <- if (reticulate::py_available()) paste0(" in ", reticulate::py_config()$python)
    refuse(
      "missing_dependency_error", "holiform's Python package cannot be loaded", where,
      ". Run install_holiform(\"<folder or git URL of holiform>\") and restart R, or point ",
      "RETICULATE_PYTHON at a Python that has it.\nThe cause: ",
      trimws(conditionMessage(condition))
    )
  })
  if (module$PROTOCOL != protocol) {
    refuse(
      "missing_dependency_error", "holiform's R and Python packages are from different releases. ",
      "Install the R package from r_bridge/ and run install_holiform() on the same source."
    )
  }
  module
}

# Call a function of the bridge. `build` makes its request, and wraps with the function that it is
# given any R function that Python is to call.
ask_python <- function(name, build, respell) {
  inner <- list(signals = list())
  guarded <- function(callback) {
    force(callback)
    function(argument) {
      outcome <- capture(callback(argument))
      inner$signals <<- unique(c(inner$signals, outcome$signals))
      inner$failure <<- outcome$failure
      list(failed = !is.null(outcome$failure), value = outcome$value)
    }
  }
  request <- build(guarded)
  outcome <- as_outcome(call_python(bridge()[[name]], request), respell)
  outcome$signals <- c(inner$signals, outcome$signals)
  if (!is.null(inner$failure)) {
    outcome$failure <- inner$failure
  }
  replay(outcome)
}

# R and Python race to take an interrupt. When R wins inside one of reticulate's own callbacks,
# Python is told only of an unknown error, so the interrupt is noted here.
call_python <- function(python_function, request) {
  force(python_function)
  noted <- FALSE
  reply <- tryCatch(
    withCallingHandlers(python_function(request), interrupt = function(condition) noted <<- TRUE),
    interrupt = identity
  )
  if (noted) list(interrupted = TRUE) else reply
}
