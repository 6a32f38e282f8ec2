# Usage: Rscript step.R data.csv formula family
# Stepwise search by BIC from the null model. Prints its seconds, its BIC, then a term a line.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE, check.names = FALSE, na.strings = "")
everything <- formula(terms(as.formula(arguments[2]), data = data, simplify = TRUE))
nothing <- update(everything, . ~ 1)
start <- Sys.time()
null <- if (arguments[3] == "gaussian") lm(nothing, data) else glm(nothing, arguments[3], data)
fit <- suppressWarnings(step(null, everything, k = log(nrow(data)), trace = 0))
seconds <- as.numeric(Sys.time() - start, units = "secs")
cat(seconds, format(BIC(fit), digits = 12), labels(terms(fit)), sep = "\n")
