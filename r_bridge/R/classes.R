# What differs among the classes of model that a result can be.

fitters <- list(
  lm = quote(lm), glm = quote(glm), negbin = quote(MASS::glm.nb), coxph = quote(survival::coxph),
  polr = quote(MASS::polr), multinom = quote(nnet::multinom)
)

# Their methods need the model frame or the Hessian, and would otherwise fit again to get it.
fitter_arguments <- list(
  coxph = list(model = TRUE), polr = list(Hess = TRUE),
  multinom = list(Hess = TRUE, model = TRUE, trace = FALSE)
)

package_of <- function(class) {
  if (is.call(fitters[[class]])) as.character(fitters[[class]][[2]]) else "stats"
}

class_of <- function(fit) intersect(class(fit), names(fitters))[1]

needs_package <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    refuse(
      "missing_dependency_error", "R needs the package ", package, " for ", purpose,
      ". Run install.packages(\"", package, "\")."
    )
  }
}

# The arguments of holiform() that give the family of a fitted model.
family_of <- function(fit) {
  switch(class_of(fit),
    negbin = list(family = "negbin", link = fit$family$link),
    coxph = list(family = "cox", ties = fit$method),
    polr = list(family = "ordinal", link = sub("logistic", "logit", fit$method)),
    multinom = list(family = "multinomial"),
    list(family = stats::family(fit))
  )
}

# The terms that have columns in the model matrix, which strata and absorbed factors have not.
fitted_terms <- function(terms, response = FALSE) {
  specials <- unlist(attr(terms, "specials"))
  if (!length(specials)) {
    return(stats::delete.response(terms))
  }
  labels <- variable_labels(terms)
  others <- setdiff(attr(terms, "term.labels"), labels[specials])
  right <- c(attr(terms, "intercept"), others, labels[attr(terms, "offset")])
  formula <- stats::reformulate(right, if (response) terms[[2]], env = environment(terms))
  with_predvars(stats::terms(formula), recipes_of(terms))
}

# The model matrix of a frame, with any constant column.
frame_columns <- function(terms, frame, contrasts) {
  terms <- fitted_terms(terms)
  stats::model.matrix(terms, frame, contrasts[names(contrasts) %in% variable_names(terms)])
}

# The `columns` and the `offset` of new rows, or of the fit's own.
model_rows <- function(fit, newdata = NULL) {
  frame <- fit[["model"]]
  if (!is.null(newdata)) {
    terms <- fitted_terms(fit$terms)
    levels <- fit$xlevels[names(fit$xlevels) %in% variable_names(terms)]
    frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = levels)
  }
  offset <- stats::model.offset(frame) %||% 0
  list(columns = frame_columns(fit$terms, frame, fit$contrasts), offset = offset)
}

# Variables as a model frame names them, and as a formula spells them.
variable_names <- function(terms) vapply(as.list(attr(terms, "variables"))[-1], deparse1, "")

variable_labels <- function(terms) {
  vapply(as.list(attr(terms, "variables"))[-1], deparse1, "", backtick = TRUE)
}

# Every coefficient that is not absorbed, in the order and under the names of vcov().
flat_coefficients <- function(fit) {
  values <- stats::coef(estimated_part(fit))
  if (!is.matrix(values)) {
    return(c(numeric(), values, fit[["zeta"]]))
  }
  names <- paste(rep(rownames(values), each = ncol(values)), colnames(values), sep = ":")
  stats::setNames(c(t(values)), names)
}

# For each of those, its place among the model's `columns`, or NA for a threshold.
column_of_coefficients <- function(fit, columns) {
  values <- stats::coef(estimated_part(fit))
  names <- if (is.matrix(values)) rep(colnames(values), nrow(values)) else names(values)
  c(match(names, colnames(columns)), rep(NA, length(fit[["zeta"]])))
}

# The position of each one's term among the `fitted_terms`, or 0 for an intercept or a threshold.
term_of_coefficients <- function(fit) {
  columns <- model_rows(fit)$columns
  terms <- attr(columns, "assign")[column_of_coefficients(fit, columns)]
  replace(terms, is.na(terms), 0)
}

# Python's `theirs` and R's `own` columns span one space, though factors and times may be coded in
# other ways. This matrix takes Python's coefficients to those of R's columns.
coefficient_map <- function(class, own, theirs, count) {
  map <- qr.coef(qr(own, tol = if (class == "multinom") 1e-10 else 1e-14), theirs)
  map[is.na(map)] <- 0
  if (class == "multinom") {
    return(kronecker(diag(count / ncol(map)), map))
  }
  if (!class %in% c("coxph", "polr")) {
    return(map)
  }
  # These have no intercept. What the columns gain of a constant, the thresholds give back.
  slopes <- map[-1, -1, drop = FALSE]
  cuts <- count - ncol(slopes)
  rbind(
    cbind(slopes, matrix(0, nrow(slopes), cuts)),
    cbind(-map[rep(1, cuts), -1, drop = FALSE], diag(cuts))
  )
}

# The same for a fit, with a row for each of its flat coefficients: NA for an aliased one.
map_of <- function(fit, estimates) {
  own <- model_rows(fit)$columns
  theirs <- matrix(unpack_numbers(estimates$columns), nrow(own), byrow = TRUE)
  values <- flat_coefficients(fit)
  class <- class_of(fit)
  if (class %in% c("coxph", "polr")) {
    kept <- c(1, match(names(which(!is.na(c(logical(), stats::coef(fit))))), colnames(own)))
    own <- cbind(1, within_strata(own[, kept[-1], drop = FALSE], fit))
    theirs[, -1] <- within_strata(theirs[, -1, drop = FALSE], fit)
  } else if (class != "multinom") {
    own <- own[, !is.na(values), drop = FALSE]
  }
  map <- matrix(NA_real_, length(values), estimates$count, dimnames = list(names(values), NULL))
  map[!is.na(values), ] <- coefficient_map(class, own, theirs, estimates$count)
  map
}

# The arguments with which a fitter reaches the optimum that its defaults missed.
second_start <- function(call, terms, model) {
  if (model$class %in% c("polr", "multinom")) {
    frame <- stats::model.frame(terms, eval(call$data))
    own <- frame_columns(terms, frame, call$contrasts)
    theirs <- matrix(unpack_numbers(model$estimates$columns), nrow(own), byrow = TRUE)
    map <- coefficient_map(model$class, own, theirs, model$estimates$count)
    start <- drop(map %*% unpack_numbers(model$estimates$params))
  }
  switch(model$class,
    lm = list(tol = 1e-14),
    coxph = list(iter.max = 200, eps = 1e-11, toler.chol = 1e-14),
    polr = {
      # optim() takes the Hessian by steps of a thousandth of these.
      scales <- 1 / pmax(apply(abs(own[, -1, drop = FALSE]), 2, max), 1)
      scales <- c(scales, rep(1, length(start) - length(scales)))
      list(start = start, control = list(parscale = scales, reltol = 1e-12))
    },
    multinom = {
      weights <- nnet_weights(start, ncol(own))
      list(Wts = weights, MaxNWts = length(weights), reltol = 1e-12)
    },
    c(
      list(etastart = unpack_numbers(model$predictor), maxit = 100),
      if (!is.null(model$theta)) list(init.theta = min(model$theta, 1e8))
    )
  )
}

# nnet has a weight for a bias, and with three classes or more also weights for the first.
nnet_weights <- function(values, columns) {
  values <- matrix(values, columns)
  c(rbind(0, if (ncol(values) > 1) cbind(0, values) else values))
}

# A fit that predicts with other flat coefficients.
with_coefficients <- function(fit, values) {
  known <- replace(values, is.na(values), 0)
  class <- class_of(fit)
  if (class == "coxph") {
    return(cox_at(fit, known))
  }
  if (class == "multinom") {
    fit$wts <- nnet_weights(known, length(fit$vcoefnames))
    columns <- model_rows(fit)$columns
    fit$fitted.values[] <- stats::predict(structure(fit, class = "nnet"), columns)
  } else if (class == "polr") {
    slopes <- seq_along(values) <= length(fit$coefficients)
    fit[c("coefficients", "zeta")] <- list(values[slopes], values[!slopes])
    fit$lp[] <- ordered_predictor(fit)
    fit$fitted.values[] <- ordered_probabilities(fit)
  } else {
    fit$coefficients <- values
    rows <- model_rows(fit)
    fit$linear.predictors <- drop(rows$columns %*% known) + rows$offset
    fit$fitted.values <- stats::family(fit)$linkinv(fit$linear.predictors)
  }
  fit
}

# Unlike predict.polr, this minds an offset and the aliased columns that polr() left out.
ordered_predictor <- function(fit, newdata = NULL) {
  rows <- model_rows(fit, newdata)
  (rows$columns[, names(fit$coefficients), drop = FALSE] %*% fit$coefficients)[, 1] + rows$offset
}

ordered_probabilities <- function(fit, newdata = NULL) {
  eta <- ordered_predictor(fit, newdata)
  share <- if (fit$method == "probit") stats::pnorm else stats::plogis
  below <- share(outer(-eta, c(-Inf, fit$zeta, Inf), "+"))
  shares <- below[, -1, drop = FALSE] - below[, -ncol(below), drop = FALSE]
  `colnames<-`(shares, fit$lev)
}
