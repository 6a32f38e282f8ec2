# Columns as they cross to and from Python: bytes of plain numbers, a mask of the missing ones,
# and levels. reticulate's own conversion would turn NA into TRUE, -2147483648 or "NA".

pack_column <- function(x, name) {
  if (length(dim(x)) == 2 && is.atomic(x) && ncol(x) == 1) {
    x <- x[, 1]
  }
  if (inherits(x, "haven_labelled")) {
    x <- as_read(x)
  }
  if (inherits(x, "Surv")) {
    x <- unclass(x)
  }
  kind <- kind_of(x)
  if (kind == "other") {
    return(list(name = as_utf8(name), kind = kind))
  }
  if (kind == "text") {
    x <- factor(as_utf8(as.character(x)), exclude = NA)
  }
  days <- if (inherits(x, "POSIXt")) 86400 else 1
  list(
    name = as_utf8(name), kind = kind, values = writeBin(as.numeric(x) / days, raw()),
    missing = as.raw(is.na(x)), levels = as.list(as_utf8(paste(levels(x)))), width = NCOL(x)
  )
}

kind_of <- function(x) {
  is_kind <- c(
    matrix = is.matrix(x) && (is.numeric(x) || is.logical(x)),
    other = length(dim(x)) > 1,
    ordered = is.ordered(x),
    factor = is.factor(x),
    text = is.character(x),
    logical = is.logical(x),
    # R takes no logarithm of a duration, so it goes as a date, which log(.) passes over.
    date = inherits(x, c("Date", "POSIXt", "difftime")),
    integer = is.integer(x),
    numeric = is.double(x),
    other = TRUE
  )
  names(which(is_kind))[1]
}

pack_columns <- function(columns) {
  unname(Map(pack_column, columns, names(columns)))
}

pack_frame <- function(frame) {
  list(columns = pack_columns(as.list(frame)), rows = pack_column(attr(frame, "row.names"), ""))
}

unpack_numbers <- function(bytes) {
  readBin(bytes, "double", length(bytes) / 8)
}

unpack_column <- function(column, respell = identity) {
  if (column$kind == "lists") {
    return(lapply(column$values, function(x) {
      if (is.null(x)) NA_character_ else respell(x)
    }))
  }
  values <- replace(unpack_numbers(column$values), as.logical(column$missing), NA)
  levels <- as_native(column$levels)
  switch(column$kind,
    numeric = values,
    integer = as.integer(values),
    logical = as.logical(values),
    text = respell(levels)[values],
    factor = factor(levels[values], levels, exclude = NULL)
  )
}

unpack_frame <- function(columns, respell) {
  values <- lapply(columns, unpack_column, respell)
  table <- list2DF(stats::setNames(values, vapply(columns, `[[`, "", "name")))
  has_lists <- any(vapply(values, is.list, TRUE))
  structure(table, class = c(if (has_lists) "holiform_table", class(table)))
}

# The first column gives the row names.
unpack_labelled <- function(columns, respell) {
  table <- unpack_frame(columns, respell)
  row.names(table) <- make.unique(table[[1]])
  table[-1]
}

# A vector named by the first column, or a matrix if several follow it.
unpack_named <- function(columns, respell) {
  table <- unpack_frame(columns, respell)
  if (ncol(table) == 2) {
    return(stats::setNames(table[[2]], table[[1]]))
  }
  `rownames<-`(as.matrix(table[-1]), table[[1]])
}

# write.table() reads the columns through lapply(), and so gets each cell of names as one string.
# Newer releases take from it only the columns that have a class.
#' @export
as.list.holiform_table <- function(x, ...) {
  columns <- NextMethod()
  for (j in which(vapply(columns, is.list, TRUE))) {
    between <- if (names(columns)[j] == "terms") " + " else ", "
    join <- function(names) if (anyNA(names)) NA_character_ else paste(names, collapse = between)
    columns[[j]] <- I(vapply(columns[[j]], join, ""))
  }
  columns
}
