# The data of a call: which rows are on offer, and how columns of special types are read.

foreign_tables <- c("python.builtin.object", "ArrowObject", "arrow_dplyr_query", "tbl_lazy")

# The `data` as a data frame, and the `env` in which other names are found.
read_source <- function(data, formula) {
  env <- environment(formula)
  has_dot <- "." %in% all.vars(formula[[3]])
  if (!has_dot && is_ragged(data)) {
    data <- list2env(data, parent = env)
  }
  # Objects of reticulate and of arrow are environments too.
  if (!is.null(data) && (!is.environment(data) || inherits(data, foreign_tables))) {
    return(list(data = read_data(data, "data"), env = env))
  }
  if (has_dot) {
    refuse("formula_error", "The dot stands for the columns of data, so give a data frame as data.")
  }
  env <- data %||% env
  list(data = rows_of_response(formula, env), env = env)
}

is_ragged <- function(data) {
  is.list(data) && !is.data.frame(data) && length(unique(vapply(data, NROW, 0))) > 1
}

# A data frame with no columns.
rows_of_response <- function(formula, env) {
  response <- tryCatch(eval(formula[[2]], env), error = function(condition) {
    refuse(
      "formula_error", "The response ", deparse1(formula[[2]]), " cannot be found without a data ",
      "frame as data: ", conditionMessage(condition), "."
    )
  })
  rows <- if (is.matrix(response)) rownames(response) else names(response)
  if (is.null(rows) || anyDuplicated(rows) || anyNA(rows)) {
    rows <- seq_len(NROW(response))
  }
  data.frame(row.names = rows)
}

read_data <- function(data, name) {
  if (inherits(data, foreign_tables)) {
    refuse(
      "argument_type_error", name, " is a ", class(data)[1], ", whose rows are not in R, and a ",
      "model of R's holds its rows. Read them with as.data.frame() or dplyr::collect(). If they ",
      "are too many, give a pyarrow dataset to reticulate::import(\"holiform\")$fit()."
    )
  }
  if (stats::is.ts(data) || is.table(data) || inherits(data, "zoo")) {
    data <- as.data.frame(data)
  }
  if (!is.list(data) || is.null(names(data))) {
    refuse("argument_type_error", name, " must be a data frame, not ", class(data)[1], ".")
  }
  if (is.data.frame(data)) {
    return(plain_numbers(as.data.frame(data)))
  }
  if (is_ragged(data)) {
    refuse("data_error", "The columns of ", name, " differ in length.")
  }
  plain_numbers(with_columns(data.frame(row.names = seq_len(NROW(data[[1]]))), as.list(data)))
}

# lm() would take the bits of an integer64 for those of a double, and SPSS's codes for missing
# values for numbers.
plain_numbers <- function(x) {
  if (is.data.frame(x)) {
    special <- vapply(x, inherits, TRUE, c("integer64", "haven_labelled_spss"))
    for (j in which(special)) x[[j]] <- plain_numbers(x[[j]])
  } else if (inherits(x, "haven_labelled_spss")) {
    codes <- as.vector(unclass(x))
    ends <- attr(x, "na_range") %||% c(NA, NA)
    absent <- which(codes %in% attr(x, "na_values") | (codes >= ends[1] & codes <= ends[2]))
    x <- `attributes<-`(replace(codes, absent, NA), attributes(x))
  } else if (inherits(x, "integer64")) {
    if (!requireNamespace("bit64", quietly = TRUE)) {
      refuse("missing_dependency_error", "Reading a column of class integer64 needs bit64.")
    }
    x <- as.double(x)
  }
  x
}

# A column as the search reads it. Models keep this function, so it uses base R alone.
as_read <- function(x) {
  if (inherits(x, "haven_labelled")) {
    return(as.vector(unclass(x)))
  }
  trim <- function(text) {
    text <- trimws(text, whitespace = "[\\h\\v]")
    replace(text, !nzchar(text), NA)
  }
  if (is.factor(x)) {
    levels(x) <- trim(levels(x))
  }
  if (is.character(x)) trim(x) else x
}

needs_reading <- function(x) {
  inherits(x, "haven_labelled") || (is.character(x) && !identical(as_read(unique(x)), unique(x)))
}

warn_of_labels <- function(columns) {
  is_coded <- function(x) {
    inherits(x, "haven_labelled") && is.numeric(x) &&
      all(as_read(x) %in% c(NA, attr(x, "labels", exact = TRUE)))
  }
  if (length(coded <- names(Filter(is_coded, columns)))) {
    caution(
      "data_warning", "Every value of ", toString(coded, 200), " has a label, yet the codes are ",
      "fitted as numbers. For categories use haven::as_factor(); for numbers, haven::zap_labels()."
    )
  }
}

# Unlike `[<-`, this leaves repeated names as they are, for Python to report.
with_columns <- function(frame, columns) {
  rows <- attr(frame, "row.names")
  columns <- c(as.list(frame), columns)
  structure(columns, names = as.character(names(columns)), class = "data.frame", row.names = rows)
}

take_rows <- function(frame, rows) {
  if (identical(as.integer(rows), seq_len(nrow(frame)))) {
    return(frame)
  }
  stats::setNames(frame[rows, , drop = FALSE], names(frame))
}

read_subset <- function(subset, data, name = "subset") {
  if (is.null(subset)) {
    return(seq_len(nrow(data)))
  }
  rows <- switch(kind_of(subset),
    logical = if (length(subset) == nrow(data)) which(subset),
    text = match(subset, row.names(data)),
    integer = ,
    numeric = seq_len(nrow(data))[subset]
  )
  if (is.null(rows) || anyNA(rows)) {
    refuse(
      "option_error", name, " must be TRUE or FALSE for each of the ", nrow(data),
      " rows of data, or the numbers or names of some of them."
    )
  }
  rows
}

# The `data` after `action` has seen the columns that are `used`, the positions of the rows that it
# `kept`, and the `class` that records the others. The search itself drops rows as na.omit does,
# and says what that costs.
apply_na_action <- function(action, data, used) {
  everything <- list(data = data, kept = seq_len(nrow(data)), class = "omit")
  if (identical(action, stats::na.exclude)) {
    return(replace(everything, "class", "exclude"))
  }
  if (identical(action, stats::na.omit)) {
    return(everything)
  }
  if (!is.null(action) && !is.function(action)) {
    refuse("argument_type_error", "na.action must be a function such as na.exclude, or its name.")
  }
  frame <- (action %||% identity)(data[used])
  kept <- match(row.names(frame), row.names(data))
  if (!identical(names(frame), names(data[used])) || anyNA(kept)) {
    refuse("option_error", "na.action must return its data frame, with all or some of the rows.")
  }
  if (length(gaps <- names(Filter(anyNA, frame)))) {
    refuse(
      "data_error", "na.action leaves missing values in ", toString(gaps, 200), ". Use ",
      "na.action = na.omit to drop those rows, or missing = \"fill\" to keep them."
    )
  }
  data <- take_rows(data, kept)
  data[used] <- frame
  list(data = data, kept = kept, class = oldClass(attr(frame, "na.action")) %||% "omit")
}
