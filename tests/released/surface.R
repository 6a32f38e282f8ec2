# Print each argument of the R package's exported functions and methods, with its default:
#
#   Rscript tests/released/surface.R r_bridge > tests/fixtures/VERSION/surface.tsv

package <- normalizePath(commandArgs(trailingOnly = TRUE))
pkgload::load_all(package, quiet = TRUE)
declared <- parseNamespaceFile(basename(package), dirname(package))
methods <- declared$S3methods
defined <- ifelse(is.na(methods[, 3]), paste(methods[, 1], methods[, 2], sep = "."), methods[, 3])
names(defined) <- paste(methods[, 1], methods[, 2], sep = ".")
defined <- c(stats::setNames(nm = declared$exports), defined)
for (name in sort(names(defined), method = "radix")) {
  defaults <- vapply(formals(get(defined[[name]], asNamespace("holiform"))), deparse1, "")
  cat(name, sprintf("%s=%s", names(defaults), defaults), sep = "\t")
  cat("\n")
}
