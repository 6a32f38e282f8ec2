library(testthat)
library(holiform)

test_check("holiform")
