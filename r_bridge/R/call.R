# A call of holiform(), read as lm() reads its own, into a `search`: all that is needed to run it
# again in any later session. A result keeps its search, so this form is part of what `.rds` files
# promise. Fields may be added; any other change needs a new `version` and a step in `search_of`.
#
#   formula    the candidates, in an environment with copies of the outside values that they use
#   data       a data frame, with no columns if the call had none
#   per_row    the expressions given as weights, frequencies, offset and subset
#   values     their values on `data`
#   family     its `name`, `link`, `power` and `ties`
#   options    those of `search_options()` that can be saved
#   na.action, contrasts, held_out

search_version <- 1L
per_row_arguments <- c("weights", "frequencies", "offset", "subset")
family_arguments <- c("link", "power", "ties")
model_arguments <- c("formula", "data", "family", family_arguments, "na.action", "contrasts")

# The arguments that Python takes as they are.
search_options <- function() {
  setdiff(names(formals(holiform)), c(model_arguments, per_row_arguments))
}

# `frame` is that of a function which takes holiform()'s arguments, some perhaps through its dots,
# and `call` is its matched call.
read_call <- function(call, frame, caller) {
  dots <- if (exists("...", frame, inherits = FALSE)) eval(quote(...names()), frame)
  names <- intersect(names(call), names(formals(holiform)))
  symbols <- lapply(stats::setNames(nm = names), function(name) {
    as.name(if (name %in% dots) paste0("..", match(name, dots)) else name)
  })
  symbols <- Filter(function(symbol) !eval(as.call(c(base::missing, symbol)), frame), symbols)
  lazy <- names(symbols) %in% per_row_arguments
  listed <- symbols[lazy & !names(symbols) %in% dots]
  listed <- as.call(c(quote(list), listed, if (length(dots)) quote(...)))
  written <- as.list(eval(call("substitute", listed), frame))[names(symbols)[lazy]]
  given <- lapply(symbols[!lazy], eval, frame)
  if (is.data.frame(given[["formula"]]) && inherits(given[["data"]], "formula")) {
    given[c("formula", "data")] <- given[c("data", "formula")] # as a pipe passes them
  }
  start <- list(version = search_version, family = list(name = "gaussian"), options = list())
  if (inherits(given[["formula"]], names(fitters))) {
    start <- search_from_model(given[["formula"]], start, caller, !"data" %in% names(given))
    given$formula <- NULL
  } else if (is.null(given[["formula"]])) {
    read_formula(NULL)
  }
  # What a wrapper hands on through its dots was written where the formula was.
  forwarded <- any(grepl("^\\.\\.[0-9]+$", Filter(is.name, as.list(call)[names(written)])))
  change_search(start, given, written, caller, caller_first = !forwarded)
}

# The search with other arguments: the values `given`, and the expressions `written` in `caller`.
change_search <- function(search, given, written, caller, caller_first = TRUE) {
  formula <- read_formula(given[["formula"]] %||% search$formula, caller)
  env <- environment(formula)
  fresh <- "data" %in% names(given) || is.null(search$data)
  if (fresh) {
    source <- read_source(given[["data"]], formula)
    env <- source$env
    search$data <- source$data
  }
  home <- formula_home(env)
  copy_values(formula, search$data, home, list(env, caller)[c(TRUE, !is.null(search$formula))])
  places <- if (caller_first) list(caller, env) else list(env, caller)
  for (name in union(names(written), if (fresh) names(search$per_row))) {
    own <- new.env(parent = home)
    if (name %in% names(written)) {
      search$per_row[[name]] <- written[[name]]
      copy_values(written[[name]], search$data, own, places)
    }
    search$values[[name]] <- eval(search$per_row[[name]], search$data, own)
    list2env(as.list(own, all.names = TRUE)[setdiff(names(own), names(home))], home)
  }
  environment(formula) <- home
  search$formula <- formula
  search$family <- read_family(given, search$family)
  kept <- intersect(names(given), c("na.action", "contrasts"))
  search[kept] <- given[kept]
  if (!"na.action" %in% names(search)) {
    search["na.action"] <- list(getOption("na.action"))
  }
  if (is.character(search$na.action)) {
    search$na.action <- get(search$na.action, env, mode = "function")
  }
  options <- intersect(names(given), search_options())
  search$options[options] <- given[options]
  check_size(search$options[["k"]])
  search
}

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x # nolint: object_name_linter.

# Copy what an expression takes from the first of `places` that has it, so that a loop or a later
# assignment cannot change the model. Functions of packages stay where they are.
copy_values <- function(expression, data, home, places) {
  variables <- setdiff(all.vars(expression), c(".", "...", names(data)))
  for (name in union(variables, setdiff(all.names(expression), c(all.vars(expression), "~")))) {
    mode <- if (name %in% variables) "any" else "function"
    found <- lapply(places, function(env) or_null(list(get(name, env, mode = mode))))
    found <- unlist(found, recursive = FALSE)
    found <- c(Filter(Negate(is.function), found), Filter(is_users_function, found))
    if (length(found)) {
      assign(name, plain_numbers(found[[1]]), home)
    }
  }
}

is_users_function <- function(x) {
  is.function(x) && !is.primitive(x) && !isNamespace(environment(x))
}

check_names <- function(names, taker, offered) {
  if (length(unknown <- setdiff(names, offered))) {
    refuse(
      "argument_type_error", taker, " takes arguments of holiform by name, and \"", unknown[1],
      "\" is not one of them."
    )
  }
}

check_size <- function(k) {
  if (is.function(k) || inherits(k, "family") || is.character(k)) {
    refuse(
      "argument_type_error", "The third argument, k, is the number of terms, not a ",
      class(k)[1], ". Give a family by name, as in holiform(y ~ ., data, family = poisson)."
    )
  }
}

# Python knows which families and links exist, and says so if one does not.
read_family <- function(given, before) {
  family <- given[["family"]]
  if (is.function(family)) {
    family <- family()
  }
  if (inherits(family, "family")) {
    before <- list(name = tolower(family$family), link = family$link)
    if (startsWith(before$name, "tweedie")) {
      link <- if (family$link == "mu^0") "log" else family$link
      before <- list(name = "tweedie", link = link, power = signif(log2(family$variance(2)), 14))
    }
  } else if (is.character(family) && length(family) == 1) {
    before <- list(name = tolower(family))
  } else if ("family" %in% names(given)) {
    refuse("argument_type_error", "family must be a family such as poisson(), or its name.")
  }
  utils::modifyList(before, Filter(Negate(is.null), given[names(given) %in% family_arguments]))
}

# The search of a fitted model's terms, with the rest of its call. Its own rows are wanted unless
# other data are given.
search_from_model <- function(model, search, caller, own_rows) {
  if (!class(model)[1] %in% c(names(fitters), "aov", "holiform")) {
    refuse(
      "argument_type_error", "holiform takes a model fitted by lm() or glm(), or by coxph(), ",
      "glm.nb(), polr() or multinom(), not one of class ", class(model)[1], ". Give its formula ",
      "and data instead."
    )
  }
  if (length(extra <- intersect(names(model$call), c("cluster", "id", "tt", "censored")))) {
    refuse(
      "option_error", "holiform has no counterpart of this model's ", extra[1], ". Give its ",
      "formula and data instead, and for robust errors vcov = Cluster()."
    )
  }
  formula <- stats::formula(stats::terms(model))
  call <- as.list(stats::getCall(model))
  written <- call[intersect(names(call), per_row_arguments)]
  given <- c(list(formula = formula), family_of(model))
  if (!is.null(call[["contrasts"]])) {
    given$contrasts <- model$contrasts
  }
  if (inherits(model$na.action, "exclude")) {
    given$na.action <- stats::na.exclude
  }
  read <- function(data, written) {
    change_search(search, c(given, list(data = data)), written, caller, caller_first = FALSE)
  }
  if (!own_rows) {
    search <- read(data.frame(), list())
    search$per_row <- written
    return(search)
  }
  on_own_rows(model, read, written, caller)
}

# What `read` makes of the data that the model's call names, or else of its model frame.
on_own_rows <- function(model, read, written, caller) {
  formula <- stats::terms(model)
  for (env in list(environment(formula), caller)) {
    found <- or_null(read(model[["data"]] %||% eval(model$call[["data"]], env), written))
    if (!is.null(found) && gives_frame(found, model)) {
      return(found)
    }
  }
  frame <- model[["model"]]
  if (is.null(frame) || !all(all.vars(formula) %in% names(frame))) {
    refuse(
      "data_error", "The data that this model was fitted to have changed or are gone. Give them ",
      "again, as in holiform(model, data)."
    )
  }
  written <- list(weights = quote(`(weights)`), offset = quote(`(offset)`))
  read(structure(frame, terms = NULL), written[c("(weights)", "(offset)") %in% names(frame)])
}

# Whether a search's data are still those that the model was fitted to.
gives_frame <- function(search, model) {
  if (is.null(model[["model"]])) {
    return(TRUE)
  }
  formula <- stats::terms(model)
  environment(formula) <- environment(search$formula)
  arguments <- list(formula, search$data, na.action = stats::na.omit, drop.unused.levels = TRUE)
  frame <- or_null(do.call(stats::model.frame, c(arguments, search$values)))
  bare <- function(frame) lapply(as.list(frame)[sort(names(frame))], as.vector)
  !is.null(frame) && isTRUE(all.equal(bare(frame), bare(model$model)))
}
