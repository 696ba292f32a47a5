#' @rdname structdca
#' @export
structdca.formula <- function(formula, data = NULL, structure = NULL, # nolint: object_name_linter.
                              family = "gaussian", ..., covariates = NULL, weights, offset, subset,
                              na.action, contrasts = NULL, form = "auto") { # nolint: object_name_linter.
  call <- match.call()
  if (length(formula) != 3) refuse("The formula needs a response, as in y ~ x.")
  if ("intercept" %in% ...names()) refuse("With a formula, leave out the intercept with `- 1`.")
  if (is.matrix(data)) data <- as.data.frame(data)
  if (inherits(data, "sf")) data <- sf::st_drop_geometry(data)
  if (NCOL(data) > widest_formula && "." %in% all.vars(formula)) {
    refuse(
      "R's formulas cannot expand `.` to ", ncol(data), " columns; the limit here is ", widest_formula,
      ". Pass the data frame itself: structdca(x, y).",
      class = c("structdca_too_large_error", "structdca_input_error")
    )
  }
  if (!is.null(covariates)) {
    if (!inherits(covariates, "formula") || length(covariates) != 2) {
      refuse("With a formula, `covariates` is a formula too, such as ~ age + sex.")
    }
    formula[[3]] <- call("+", formula[[3]], covariates[[2]])
  }

  # weights, offset and subset may name columns of the data, so model.frame() evaluates them.
  request <- call[c(1, match(c("weights", "offset", "subset"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  request$formula <- formula
  request$data <- quote(data)
  request$drop.unused.levels <- TRUE
  if (!missing(na.action)) request["na.action"] <- list(na.action)
  frame <- eval(request, list(data = data), parent.frame())
  if (!nrow(frame)) refuse("No rows are left once those with missing values, or outside `subset`, are dropped.")
  terms <- attr(frame, "terms")
  for (name in names(frame)[-1]) {
    subject <- paste("The variable", listing(name))
    refuse_missing(frame[[name]], subject, row.names(frame))
    if (is.factor(frame[[name]]) || is.character(frame[[name]])) used_levels(frame[[name]], subject)
  }

  design <- formula_design(terms, frame, contrasts, covariate_terms(terms, covariates))
  if (!ncol(design$x)) refuse("The formula has no terms to select from.")
  fit <- structdca.default(design$x, stats::model.response(frame), structure %||% design$groups, family, ...,
    form = form, intercept = attr(terms, "intercept") == 1, covariates = design$covariates,
    weights = stats::model.weights(frame), offset = stats::model.offset(frame)
  )
  call[[1]] <- quote(structdca)
  fit[c("call", "terms", "model", "fixed_terms")] <- list(call, terms, frame, design$fixed_terms)
  fit$xlevels <- stats::.getXlevels(terms, frame)
  fit$contrasts <- design$contrasts
  fit$na.action <- attr(frame, "na.action")
  fit
}

#' @export
formula.structdca <- function(x, ...) stats::formula(x$terms %||% refuse("This fit was not made from a formula."))

# terms() needs memory in the square of the number of variables, and overflows its stack soon after this.
widest_formula <- 10000

# The numbers of the terms that `covariates` names. a:b and b:a are one term.
covariate_terms <- function(terms, covariates) {
  if (is.null(covariates)) {
    return(integer())
  }
  variables_of <- function(terms) {
    used <- attr(terms, "factors")
    lapply(seq_along(attr(terms, "term.labels")), function(at) sort(rownames(used)[used[, at] > 0]))
  }
  which(variables_of(terms) %in% variables_of(stats::terms(covariates)))
}

formula_design <- function(terms, frame, contrasts, fixed_terms) {
  columns <- stats::model.matrix(terms, frame, contrasts)
  term <- attr(columns, "assign")
  # Without R's backticks, a gene such as HLA-A has the name that gene sets use.
  unquoted <- function(labels) gsub("`([^`]*)`", "\\1", labels)
  colnames(columns) <- unquoted(colnames(columns))
  free <- term > 0 & !term %in% fixed_terms
  list(
    x = columns[, free, drop = FALSE], contrasts = attr(columns, "contrasts"), fixed_terms = fixed_terms,
    covariates = if (length(fixed_terms)) columns[, term %in% fixed_terms, drop = FALSE],
    groups = if (anyDuplicated(term[free])) dca_groups(unquoted(attr(terms, "term.labels"))[term[free]])
  )
}

formula_rows <- function(fit, newdata) {
  terms <- stats::delete.response(fit$terms)
  if (is.null(newdata)) {
    frame <- fit$model
    offset <- stats::model.offset(frame)
  } else {
    if (is.matrix(newdata)) newdata <- as.data.frame(newdata)
    frame <- tryCatch(
      {
        frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = fit$xlevels)
        stats::.checkMFClasses(attr(terms, "dataClasses"), frame)
        frame
      },
      error = function(error) refuse("newdata does not suit the formula: ", conditionMessage(error), ".")
    )
    offset <- stats::model.offset(frame)
    if (!is.null(fit$call$offset)) offset <- (offset %||% 0) + eval(fit$call$offset, newdata, environment(terms))
  }
  c(formula_design(terms, frame, fit$contrasts, fit$fixed_terms)[c("x", "covariates")], list(offset = offset))
}
