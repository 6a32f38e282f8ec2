# Finding, installing and calling the Python package. Nothing here runs until it is needed.

protocol <- 3L
default_environment <- "r-holiform"

#' Set up the Python side of holiform
#'
#' The search runs in holiform's Python package. `install_holiform()` installs it once, into a
#' virtual environment of its own, which later sessions find by themselves. Run it again to
#' upgrade. `holiform_available()` starts Python and says whether all is ready. It downloads
#' nothing.
#'
#' holiform is not on PyPI, so `source` is never a bare name.
#'
#' To use a Python that already has holiform, set the environment variable `RETICULATE_PYTHON`, or
#' call [reticulate::use_python()], before the first fit. Otherwise the environment `r-holiform` is
#' used if it exists, ahead of any `.venv` folder or active environment.
#'
#' @param source The folder of a holiform checkout, or the URL of its git repository, optionally
#'   followed by `@` and a tag or commit.
#' @param extras Optional parts of the Python package, such as `"gurobi"` or `"dask"`.
#' @param envname The name or path of the virtual environment. Select any but the default with
#'   [reticulate::use_virtualenv()] in each session.
#' @param python The Python, 3.10 or later, to create the environment from. By default, the first
#'   on the `PATH` that will do.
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
  if (!again) {
    create_environment(envname, python)
  }
  target <- reticulate::virtualenv_python(envname)
  if (again && !is.null(fault <- python_fault(target))) {
    refuse(
      "missing_dependency_error", "The Python of ", envname, " ", fault, ". Remove that ",
      "environment with reticulate::virtualenv_remove(\"", envname, "\"), and install again."
    )
  }
  pip <- function(...) system2(target, c("-m", "pip", "install", ..., shQuote(requirement))) == 0
  # Unless forced, pip takes another commit of the same version for what it already has.
  if (!pip("--upgrade") || (again && !pip("--force-reinstall", "--no-deps"))) {
    refuse(
      "missing_dependency_error", "pip could not install ", requirement, " for ", target,
      ". Its messages are above."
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

# reticulate's own way would need a conda program if the Python came from conda.
create_environment <- function(envname, python) {
  if (is.character(python) && grepl("^[0-9.><=!,]+$", python[1])) {
    return(reticulate::virtualenv_create(envname, python, packages = FALSE)) # it names a version
  }
  python <- choose_python(python)
  is_path <- grepl("[/\\\\]", envname)
  path <- path.expand(if (is_path) envname else file.path(reticulate::virtualenv_root(), envname))
  is_new <- !file.exists(path)
  message("Creating ", path, " from ", python)
  if (system2(python, c("-m", "venv", shQuote(path))) != 0) {
    unlink(path[is_new], recursive = TRUE)
    refuse(
      "missing_dependency_error", python, " could not create a virtual environment; its messages ",
      "are above. On Debian, install python3-venv."
    )
  }
}

choose_python <- function(given) {
  candidates <- given %||% pythons_on_offer()
  faults <- character()
  for (python in candidates) {
    if (is.null(fault <- python_fault(python))) {
      return(python)
    }
    faults <- c(faults, paste0(" ", python, " ", fault, "."))
  }
  refuse(
    "missing_dependency_error", "holiform needs Python 3.10 or later, with a shared library.",
    paste(faults, collapse = ""), " Install one, as reticulate::install_python() does, and name ",
    "it as python."
  )
}

pythons_on_offer <- function() {
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  on_path <- lapply(folders, list.files, "^python(3(\\.[0-9]+)?)?(\\.exe)?$", full.names = TRUE)
  # Newer releases of reticulate also know the Pythons that pyenv and others have installed.
  others <- if ("virtualenv_starter" %in% getNamespaceExports("reticulate")) {
    or_null(getExportedValue("reticulate", "virtualenv_starter")(all = TRUE)$path)
  }
  found <- c(Sys.getenv("RETICULATE_PYTHON"), unlist(on_path), others)
  found <- found[file.exists(found)]
  found[!duplicated(normalizePath(found))]
}

# Why a Python will not do, or NULL.
python_fault <- function(python) {
  code <- paste(
    "import sys, sysconfig; get = sysconfig.get_config_var;",
    "folder, name = get('LIBDIR') or '', 'libpython%d.%d' % sys.version_info[:2];",
    "import glob; shared = get('Py_ENABLE_SHARED') or get('PYTHONFRAMEWORK') or",
    "sys.platform == 'win32' or glob.glob(folder + '/' + name + '.[sd]*');",
    "print('%d.%d %d' % (sys.version_info[0], sys.version_info[1], bool(shared)))"
  )
  said <- tryCatch(
    system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE),
    condition = function(condition) ""
  )
  facts <- strsplit(utils::tail(c("", said), 1), " ")[[1]]
  version <- numeric_version(facts[1], strict = FALSE)
  if (is.na(version)) {
    "does not run"
  } else if (version < "3.10") {
    paste("is version", version)
  } else if (version >= "3.13" && utils::packageVersion("reticulate") < "1.40") {
    paste("is version", version, "and needs a newer reticulate")
  } else if (facts[2] != "1") {
    "has no shared library"
  }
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
  if (!reticulate::py_available()) {
    prefer_own_environment()
    # Left to itself, reticulate would download a Python, which would still lack holiform.
    downloads <- c(RETICULATE_USE_MANAGED_VENV = "no", RETICULATE_MINICONDA_ENABLED = "FALSE")
    downloads <- downloads[!nzchar(Sys.getenv(names(downloads)))]
    if (length(downloads) && !is_required_of_reticulate()) {
      do.call(Sys.setenv, as.list(downloads))
      on.exit(Sys.unsetenv(names(downloads)))
    }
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

# A mere hint would lose to a .venv folder or to VIRTUAL_ENV. reticulate warns before it overrides
# the user's own use_python(), and the handler leaves there, so that choice stands.
prefer_own_environment <- function() {
  chosen <- any(nzchar(Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))))
  if (!chosen && reticulate::virtualenv_exists(default_environment)) {
    tryCatch(
      reticulate::use_virtualenv(default_environment, required = TRUE),
      warning = identity, error = identity
    )
  }
}

# Whether the user has asked reticulate to fetch holiform, with py_require().
is_required_of_reticulate <- function() {
  "py_require" %in% getNamespaceExports("reticulate") &&
    any(grepl("holiform", getExportedValue("reticulate", "py_require")()$packages, fixed = TRUE))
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
