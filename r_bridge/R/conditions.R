# Errors, warnings and interrupts, on their way between R and Python.

refuse <- function(kind, ...) {
  stop(errorCondition(paste0(...), class = c(paste0("holiform_", kind), "holiform_error")))
}

caution <- function(kind, ...) {
  classes <- unique(c(paste0("holiform_", kind), "holiform_warning"))
  warning(warningCondition(paste0(...), class = classes))
}

# For code that is only tried.
or_null <- function(code) {
  tryCatch(suppressWarnings(code), error = function(condition) NULL)
}

# Run code and keep all that it signals, so that no jump passes through Python's frames.
capture <- function(code) {
  signals <- list()
  keep <- function(restart) {
    function(condition) {
      signals[[length(signals) + 1]] <<- condition
      tryInvokeRestart(restart)
    }
  }
  outcome <- tryCatch(
    list(value = withCallingHandlers(
      code,
      warning = keep("muffleWarning"), message = keep("muffleMessage")
    )),
    error = function(condition) list(failure = condition),
    interrupt = function(condition) list(failure = condition)
  )
  c(outcome, list(signals = signals))
}

# Signal what `capture` kept, each text once, and give the value.
replay <- function(outcome) {
  texts <- vapply(outcome$signals, conditionMessage, "")
  for (condition in outcome$signals[!duplicated(texts)]) {
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  if (inherits(outcome$failure, "interrupt")) {
    signalCondition(outcome$failure)
    invokeRestart("abort")
  }
  if (!is.null(outcome$failure)) {
    stop(outcome$failure)
  }
  outcome$value
}

# Python's reply in the form that `capture` gives.
as_outcome <- function(reply, respell) {
  condition <- function(sent, make) {
    make(respell(sent$message), class = unlist(sent$classes))
  }
  failure <- if (reply$interrupted) {
    structure(list(), class = c("interrupt", "condition"))
  } else if (!is.null(reply$error)) {
    condition(reply$error, errorCondition)
  }
  signals <- lapply(reply$warnings, condition, warningCondition)
  list(value = reply$value, failure = failure, signals = signals)
}
