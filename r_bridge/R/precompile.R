# Compiling ahead of time.

#' Compile the searches ahead of the first fit
#'
#' Each family's search is compiled at its first use, and kept for later sessions. Call this while
#' you build an image or start a cluster's workers, so that no fit waits for that. The code is kept
#' beside the Python package, or in the folder that `NUMBA_CACHE_DIR` names.
#'
#' @param families Names such as `c("gaussian", "cox")`. Each is compiled with all its links. The
#'   default is every family, which takes some minutes.
#' @return `NULL`, invisibly.
#' @examples
#' \dontrun{
#' holiform_precompile(c("gaussian", "binomial"))
#' }
#' @export
holiform_precompile <- function(families = NULL) {
  if (!is.null(families) && (!is.character(families) || anyNA(families))) {
    refuse("argument_type_error", "families must be names, such as c(\"gaussian\", \"cox\").")
  }
  arguments <- list(families = if (!is.null(families)) as.list(as_utf8(unname(families))))
  ask_python("precompile", function(guarded) list(arguments = arguments), as_native)
  invisible()
}
