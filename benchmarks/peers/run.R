# Usage: Rscript run.R method data.csv k family threads
# Prints the seconds of a warm call, then one subset a line as column numbers.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
data <- read.csv(arguments[2])
k <- as.integer(arguments[3])
family <- arguments[4]
threads <- as.integer(arguments[5])
names(data) <- c(paste0("x", seq_len(ncol(data) - 1)), "y")

package <- if (startsWith(method, "lm")) "lmSubsets" else method
if (!requireNamespace(package, quietly = TRUE)) {
  message(package, " is not installed")
  quit(status = 1)
}

searches <- list(
  leaps = function(d, k) {
    fit <- leaps::regsubsets(y ~ ., d, nvmax = k, really.big = TRUE)
    list(names(coef(fit, k)))
  },
  lmSubsets = function(d, k) {
    sizes <- if (k > 0) k + 1 else 2:ncol(d)
    fit <- lmSubsets::lmSubsets(y ~ ., d, nmin = min(sizes), nmax = max(sizes))
    function() lapply(sizes, function(size) variable.names(fit, size = size))
  },
  lmSelect = function(d, k) {
    list(variable.names(lmSubsets::lmSelect(y ~ ., d, penalty = "BIC")))
  },
  BranchGLM = function(d, k) {
    link <- if (family == "poisson") "log" else "logit"
    fit <- BranchGLM::VariableSelection(
      y ~ ., d, family, link,
      metric = "BIC", showprogress = FALSE, parallel = threads > 1, nthreads = threads
    )
    beta <- coef(fit)
    list(rownames(beta)[beta[, 1] != 0])
  }
)
search <- searches[[method]]
invisible(search(data[c(1:4, ncol(data))], min(k, 2)))
times <- c()
while (length(times) < 9 && sum(times) < 0.3) {
  start <- Sys.time()
  subsets <- search(data, k)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
if (is.function(subsets)) subsets <- subsets()
cat(median(times), "\n")
for (subset in subsets) cat(stats::na.omit(match(subset, names(data))), "\n")
