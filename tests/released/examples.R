# With a release installed, write the models that later releases must open:
#
#   Rscript tests/released/examples.R tests/fixtures/VERSION

library(holiform)

noise <- function(step) round(sin(step * (1:40)^2), 3)
plots <- data.frame(a = 5 + 4 * noise(1), b = noise(2), c = noise(3), w = 1 + 1:40 %% 4)
plots$g <- factor(c("u", "v", "w")[1 + 1:40 %% 3])
plots$y <- 2 * plots$a + 3 * plots$b + 4 * (plots$g == "v") + noise(4)
plots$count <- round(plots$w * exp(1 + plots$b + 0.2 * noise(5)))
plots$c[8] <- NA

models <- list(
  plain = holiform(y ~ a + b + c + g, plots),
  weighted = holiform(y ~ a + log(a) + b + c, plots, k = 1:3, weights = w, subset = g != "w"),
  penalised = holiform(y ~ a + b + c + g, plots, k = 3, l2 = 2),
  cross_validated = holiform(y ~ a + b + c + g, plots, criterion = CV(3)),
  rules = holiform(y ~ a + b + c + g, plots, rules = list(MaxVIF(8), Sign(a = 1))),
  columns = holiform(y ~ a + b + g, plots, by = "column"),
  poisson = holiform(count ~ a + b + g + offset(log(w)), plots, family = "poisson")
)
if (exists("Cluster")) {
  models$clustered <- holiform(y ~ a + b, plots, vcov = Cluster("g"))
  models$filled <- holiform(y ~ a + b + c, plots, k = 3, significance = NULL, missing = "fill")
  models$counted <- holiform(y ~ a + b + g, plots, frequencies = w)
}
if (exists("Bounds")) {
  plots$grade <- cut(plots$y, 3, c("low", "mid", "high"), ordered_result = TRUE)
  plots$bent <- plots$y + (plots$a - 5)^2
  models$fractional <- holiform(bent ~ fp(a) + b, plots)
  models$bounded <- holiform(y ~ a + b + g, plots, rules = Bounds(a = c(-Inf, 1.5)))
  models$cox <- holiform(Surv(count + 1, w > 1) ~ a + b, plots, family = "cox")
  models$negbin <- holiform(count ~ a + b, plots, family = "negbin")
  models$ordinal <- holiform(grade ~ a + b, plots, family = "ordinal")
  models$multinomial <- holiform(g ~ a + y, plots, family = "multinomial", significance = NULL)
}
said <- lapply(models, function(model) {
  list(
    coefficients = coef(model),
    predicted = predict(model, head(plots)),
    updated = update(model, k = 1)$selection$terms
  )
})
said$penalised$shrunk <- predict(models$penalised, head(plots), penalized = TRUE)
settings <- list(rules = c(MaxVIF(8), Requires("g", "a")), criterion = CV(3))
kept <- list(plots = plots, models = models, said = said, settings = settings)
saveRDS(kept, file.path(commandArgs(trailingOnly = TRUE), "models.rds"))
