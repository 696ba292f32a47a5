#' structdca: Bayesian variable selection with structured sparsity
#'
#' Connect to Python once with [dca_setup()]. Then [structdca()] fits regressions, [dca_groups()] and its
#' relatives say what is known about the features, and [dca_grid_events()] and [dca_fit_hazard()] map events.
#'
#' @section Conditions:
#' Errors have the class `structdca_error`, and where one applies `structdca_input_error`,
#' `structdca_too_large_error`, `structdca_file_error` or `structdca_setup_error`. Warnings have the class
#' `structdca_warning`, and `structdca_convergence_warning` if a solver stopped short.
#'
#' @name structdca-package
#' @importFrom stats coef confint fitted formula nobs predict residuals sigma simulate
NULL

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

refuse <- function(..., class = "structdca_input_error", python_trace = NULL) {
  stop(errorCondition(paste0(...), python_trace = python_trace, class = c(class, "structdca_error")))
}

caution <- function(..., class = NULL) {
  warning(warningCondition(paste0(...), class = c(class, "structdca_warning")))
}

listing <- function(labels, most = 5) {
  shown <- paste(encodeString(as.character(utils::head(labels, most)), quote = "'"), collapse = ", ")
  if (length(labels) > most) paste(shown, "and", length(labels) - most, "more") else shown
}

need <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    refuse(purpose, " needs the package ", package, ". Run install.packages(\"", package, "\").",
      class = "structdca_setup_error"
    )
  }
}
