# R's own text for the model, with the selection around it.

#' @rdname holiform-methods
#' @export
print.holiform <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  blocks <- selection_blocks(x, if (!missing(digits)) digits, ...)
  write_blocks(c(blocks, paragraphs(x$report$change)))
  invisible(x)
}

#' @rdname holiform-methods
#' @export
summary.holiform <- function(object, ...) {
  # The methods for polr and multinom ask vcov(), and so get any covariance of the search's.
  result <- if (inherits(object, c("polr", "multinom"))) {
    NextMethod()
  } else if (is.null(object$report$facts) || inherits(object, "coxph")) {
    summary(plain(object), ...)
  } else {
    summary_from_facts(object, ...)
  }
  if (!is.null(object$report$robust) && inherits(object, "lm")) {
    result <- with_robust_tests(result, object)
  } else if (length(fixed <- object$report$robust$fixed)) {
    result <- without_tests(result, fixed)
  }
  result[c("terms", "selection", "report")] <- object[c("terms", "selection", "report")]
  result$report$held_out <- object[["search"]]$held_out
  class(result) <- c("summary.holiform", class(result))
  result
}

#' @rdname holiform-methods
#' @export
print.summary.holiform <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  caveat <- if (isTRUE(x$report$held_out)) {
    "The model was selected on other rows, so these p-values are valid."
  } else {
    c(
      "P-values ignore the selection, which makes them too small.",
      "See adjusted_pvalues(), split_inference() and stability()."
    )
  }
  notes <- paragraphs(c(x$report$cost, x$report$hints))
  write_blocks(c(selection_blocks(x, if (!missing(digits)) digits, ...), notes, list(caveat)))
  invisible(x)
}

# What a model and its summary both print, as a list of blocks of lines. Without `digits`, each
# class has its own default.
selection_blocks <- function(x, digits, ...) {
  penalized <- x$report$penalized
  formula <- strwrap(deparse1(stats::formula(x$terms)), 80, exdent = 4)
  list(
    c("Call:", deparse(x$selection$call, nlines = 10)),
    c("Selected model:", formula, unlist(paragraphs(x$report$modelled))),
    strwrap(paste("Status:", x$report$status), 80),
    strwrap(sprintf("Standard errors are %s.", x$report$robust$title), 80),
    if (!is.null(penalized)) "Unpenalised refit of the selected model:",
    if (is.null(digits)) inherited_text(x, ...) else inherited_text(x, digits = digits, ...),
    unlist(paragraphs(x$report$notes)),
    if (!is.null(penalized)) penalized_block(penalized, x$selection, digits),
    checks_block(x$report$checks)
  )
}

# What the inherited method prints, less its call.
inherited_text <- function(x, ...) {
  marked <- x$report$marked
  x <- x[["within"]] %||% x
  class(x) <- setdiff(class(x), c("holiform", "summary.holiform"))
  mark <- function(names) ifelse(names %in% marked, paste(names, "[c]"), names)
  if (length(marked) && is.matrix(x$coefficients)) {
    rownames(x$coefficients) <- mark(rownames(x$coefficients))
    if (!is.null(x$aliased)) names(x$aliased) <- mark(names(x$aliased))
  } else if (length(marked)) {
    names(x$coefficients) <- mark(names(x$coefficients))
  }
  x$call <- quote(holiform_call)
  lines <- utils::capture.output(print(x, ...))
  lines <- lines[-seq_len(grep("holiform_call", lines, fixed = TRUE)[1])]
  lines <- lines[!grepl("^F-statistic: +(NA|NaN) ", lines)]
  written <- range(which(nzchar(lines)))
  lines[written[1]:written[2]]
}

penalized_block <- function(coefficients, selection, digits) {
  table <- format(coefficients, digits = digits %||% max(3, getOption("digits") - 3))
  c(
    sprintf("Penalised coefficients (l1 = %g, l2 = %g):", selection$l1, selection$l2),
    utils::capture.output(print(table, print.gap = 2, quote = FALSE))
  )
}

checks_block <- function(checks) {
  if (!length(checks)) {
    return(NULL)
  }
  cells <- do.call(rbind, checks)
  leads <- paste0("  ", format(cells[, 1]), "  ", format(cells[, 2], width = 6), "  ")
  lines <- Map(function(lead, detail) {
    width <- nchar(lead, "width")
    wrapped <- strwrap(detail, max(80 - width, 30))
    paste0(c(lead, rep(strrep(" ", width), length(wrapped) - 1)), wrapped)
  }, leads, cells[, 3])
  title <- if (any(endsWith(cells[, 1], "*"))) "Checks (* reported, not imposed):" else "Checks:"
  c(title, trimws(unlist(lines, use.names = FALSE), "right"))
}

paragraphs <- function(texts) lapply(texts, strwrap, 80)

write_blocks <- function(blocks) {
  writeLines(c(unlist(lapply(Filter(length, blocks), function(lines) c("", lines))), ""))
}
