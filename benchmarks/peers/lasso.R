# Usage: Rscript lasso.R training.csv test.csv family
# The last column is the response. Prints the number of slopes that cv.glmnet keeps at lambda.min,
# then its predicted mean for each test row.
arguments <- commandArgs(trailingOnly = TRUE)
training <- as.matrix(read.csv(arguments[1]))
test <- as.matrix(read.csv(arguments[2]))
last <- ncol(training)
set.seed(1)
fit <- glmnet::cv.glmnet(training[, -last], training[, last], family = arguments[3])
cat(sum(coef(fit, s = "lambda.min")[-1] != 0), "\n")
cat(format(predict(fit, test[, -last], s = "lambda.min", type = "response"), digits = 15), "\n")
