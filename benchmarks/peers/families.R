# Usage: Rscript families.R data.csv family task
# The task "subsets" prints the mean seconds of a fit, over a sample of all the subsets.
# The task "step" prints the seconds of stepAIC by BIC from the null model, then a term a line.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
family <- arguments[2]
candidates <- grep("^x", names(data), value = TRUE)
if (family %in% c("ordinal", "multinomial")) data$y <- factor(data$y, ordered = family == "ordinal")
response <- if (family == "cox") "survival::Surv(y, event)" else "y"
fitter <- switch(family,
  cox = quote(survival::coxph(f, data)),
  negbin = quote(MASS::glm.nb(f, data)),
  ordinal = quote(MASS::polr(f, data)),
  multinomial = quote(nnet::multinom(f, data, trace = FALSE, maxit = 1000)),
  tweedie = quote(glm(f, statmod::tweedie(1.5, link.power = 0), data)),
  gamma = quote(glm(f, Gamma, data)),
  inverse_gaussian = quote(glm(f, inverse.gaussian, data))
)
fit <- function(terms) {
  fitter[[2]] <- reformulate(c("1", terms), response, env = globalenv())
  suppressWarnings(eval(fitter, globalenv()))
}
null <- fit(character())
start <- Sys.time()
seconds <- function() as.numeric(Sys.time() - start, units = "secs")
if (arguments[3] == "subsets") {
  set.seed(1)
  for (draw in 1:40) fit(candidates[runif(length(candidates)) < 0.5])
  cat(seconds() / 40, "\n")
} else {
  rows <- if (family == "cox") sum(data$event) else nrow(data)
  best <- suppressWarnings(MASS::stepAIC(null, reformulate(candidates), k = log(rows), trace = 0))
  cat(seconds(), labels(terms(best)), sep = "\n")
}
