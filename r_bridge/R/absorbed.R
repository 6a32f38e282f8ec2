# Factors of so many levels that their dummies are never built. The search supplies their effects.
# R fits the other terms with those as an offset, and keeps that fit as the model's `within`.

is_absorbed <- function(fit) !is.null(fit[["within"]])

# The fit whose coefficients have columns and standard errors.
estimated_part <- function(fit) fit[["within"]] %||% plain(fit)

fit_absorbing <- function(call, terms, model, respell) {
  labels <- vapply(model$absorbed, function(own) deparse1(str2lang(respell(own$name))), "")
  attr(terms, "specials") <- list(absorbed = match(labels, variable_names(terms)))
  whole <- as.call(c(as.list(call), method = "model.frame"))
  whole$formula <- terms
  frame <- eval(whole, asNamespace("stats"))
  effects <- Map(named_effects, frame[labels], model$absorbed)
  call$offset <- sum_of_effects(effects, frame)
  call$contrasts <- call$contrasts[!names(call$contrasts) %in% labels]
  within <- fit_to_match(call, fitted_terms(terms, response = TRUE), model)
  within$df.residual <- model$facts$df_resid
  # What the levels explain is aliased, though an offset cannot tell R so.
  aliased <- bare_names(respell(model$estimates$aliased))
  within$coefficients[bare_names(names(within$coefficients)) %in% aliased] <- NA
  rank <- as.integer(model$facts$rank)
  if (inherits(within, "glm")) {
    within$aic <- within$aic + 2 * (rank - within$rank)
    within$null.deviance <- model$facts$null_deviance
  }
  fit <- within
  fit[c("qr", "effects", "R", "assign", "offset")] <- NULL
  within$call$offset <- NULL
  fit[c("terms", "model", "rank", "within", "level_effects")] <-
    list(attr(frame, "terms"), frame, rank, within, effects)
  fit$offset <- stats::model.offset(frame)
  fit$xlevels <- stats::.getXlevels(terms, frame)
  fit$coefficients <- every_coefficient(fit)
  fit
}

named_effects <- function(variable, factor) {
  effects <- unpack_numbers(factor$effects)
  first <- match(seq_along(effects), unpack_numbers(factor$codes))
  stats::setNames(effects, as.character(variable)[first])
}

# An aliased level has no effect.
sum_of_effects <- function(effects, frame) {
  parts <- Map(function(own, name) {
    own[is.na(own)] <- 0
    code_levels(frame[[name]], names(own), unname(own), name)
  }, effects, names(effects))
  Reduce(`+`, parts)
}

# In the order and under the names that lm() would give them.
every_coefficient <- function(fit) {
  labels <- attr(fit$terms, "term.labels")
  term <- c(0, match(attr(fit$within$terms, "term.labels"), labels))[term_of_coefficients(fit) + 1]
  absorbed <- variable_labels(fit$terms)[attr(fit$terms, "specials")$absorbed]
  levels <- Map(
    function(own, label) stats::setNames(own, paste0(label, names(own)))[-1],
    unname(fit$level_effects), absorbed
  )
  values <- c(fit$within$coefficients, unlist(levels))
  values[order(c(term, rep(match(absorbed, labels), lengths(levels))))]
}

predict_absorbed <- function(fit, newdata, type = "link", ...) {
  others <- Filter(function(x) !isFALSE(x) && !identical(x, "none"), list(...))
  if (length(others) || is.na(type <- c("link", "response")[pmatch(type, c("link", "response"))])) {
    refuse_absorbed(fit, "predict() gives only the link or the response, with no standard errors")
  }
  eta <- fit$linear.predictors %||% fit$fitted.values
  if (is.null(newdata)) {
    eta <- stats::napredict(fit$na.action, eta)
  } else {
    frame <- stats::model.frame(stats::delete.response(fit$terms), newdata, na.action = NULL)
    rows <- model_rows(fit, newdata)
    values <- fit$within$coefficients
    eta <- drop(rows$columns %*% replace(values, is.na(values), 0)) + rows$offset +
      sum_of_effects(fit$level_effects, frame)
  }
  if (type == "response") stats::family(fit)$linkinv(eta) else eta
}

# A sandwich gives the intercept, which is the first level's effect, only its own variance.
without_intercept_covariances <- function(covariance, map) {
  covariance[1, -1] <- covariance[-1, 1] <- NA
  if (any(abs(map[1, -1]) > 1e-8)) {
    covariance[1, 1] <- NA
  }
  covariance
}

absorbed_lines <- function(fit) {
  counts <- format(lengths(fit[["level_effects"]]), big.mark = ",", trim = TRUE)
  sprintf("%s: %s levels, whose coefficients are in coef()", names(fit[["level_effects"]]), counts)
}

refuse_absorbed <- function(fit, consequence) {
  refuse(
    "option_error", "The levels of ", toString(names(fit$level_effects)), " are absorbed, and ",
    "have no columns in this model, so ", consequence, "."
  )
}
