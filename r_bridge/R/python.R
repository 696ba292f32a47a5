connection <- new.env(parent = emptyenv())

#' Connect R to Python
#'
#' The numerical work is done by the Python package structdca. Run `dca_setup()` once, in one of two ways.
#' Later R sessions remember the choice.
#'
#' Without it, R tries the Python that reticulate is already running, the one in the environment variable
#' `RETICULATE_PYTHON`, and then those on the `PATH`. The first two also win over a remembered choice.
#'
#' @param source The structdca source folder, a wheel, or a git URL such as `"git+https://..."`. It is
#'   installed, with the libraries for maps, into a new virtual environment. The package is not on PyPI.
#' @param python Without `source`: a Python, or its virtual environment, that already has structdca.
#'   With `source`: the Python, 3.11 or later, to build the environment from.
#' @param remember Whether to record the choice, in `tools::R_user_dir("structdca", "config")`.
#' @return `dca_setup()` returns the path of the Python, invisibly. `dca_available()` returns whether R can
#'   reach the Python package.
#' @examples
#' dca_available()
#' \dontrun{
#' dca_setup(source = "~/structdca")
#' dca_setup(python = "~/structdca/.venv")
#' }
#' @export
dca_setup <- function(source = NULL, python = NULL, remember = TRUE) {
  if (!is.null(getOption("structdca.transport"))) {
    message("This R runs inside Python, and is connected already.")
    return(invisible())
  }
  if (!is.null(python)) python <- interpreter(python)
  if (!is.null(source)) python <- install_python_package(source, python)
  python <- python %||% find_python()
  if (!has_package(python)) refuse_setup(paste0(python, " does not have the Python package structdca."))
  if (remember) {
    dir.create(dirname(remembered_file()), showWarnings = FALSE, recursive = TRUE)
    writeLines(python, remembered_file())
  }
  fixed <- fixed_python()
  if (is.null(fixed) || identical(normalizePath(dirname(fixed)), normalizePath(dirname(python)))) {
    connect(python)
    message("structdca ", call_python("__version__"), " is connected, through ", python, ".")
  } else {
    caution("This session is tied to ", fixed, ". To use ", python, ", unset RETICULATE_PYTHON and restart R.")
  }
  invisible(python)
}

#' @rdname dca_setup
#' @export
dca_available <- function() {
  tryCatch(is.function(transport()), structdca_setup_error = function(error) FALSE)
}

remembered_file <- function() file.path(tools::R_user_dir("structdca", "config"), "python")

refuse_setup <- function(problem) {
  refuse(
    problem, "\nRun one of these once:\n",
    "  structdca::dca_setup(source = \"<the structdca source folder, or its git URL>\")\n",
    "  structdca::dca_setup(python = \"<a Python that has structdca>\")",
    class = "structdca_setup_error"
  )
}

interpreter <- function(path) {
  path <- path.expand(path)
  places <- c(file.path(path, c("bin/python", "Scripts/python.exe", "python.exe")), path, Sys.which(path))
  found <- places[utils::file_test("-f", places)]
  if (!length(found)) refuse_setup(paste0("There is no Python at ", path, "."))
  # A virtual environment's python is a link, and following it would leave the environment.
  file.path(normalizePath(dirname(found[1]), "/"), basename(found[1]))
}

# R can start only one Python in a session, so each candidate is asked from outside first.
has_package <- function(python) {
  probe <- "import importlib.util as u, sys; sys.path[:] = filter(None, sys.path); u.find_spec('structdca.r').name"
  run_python(python, "-c", probe, output = FALSE)
}

# Whether the command succeeds. R puts the system's libraries first on the loader's path, where a Python from
# pyenv or conda would find the system's libpython in place of its own, and lose its ssl module.
run_python <- function(python, ..., output = "") {
  before <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(before)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
    folders <- strsplit(before, ":", fixed = TRUE)[[1]]
    Sys.setenv(LD_LIBRARY_PATH = paste(folders[!grepl("^(/usr)?/lib", folders)], collapse = ":"))
  }
  suppressWarnings(system2(python, shQuote(c(...)), stdout = output, stderr = output)) == 0
}

fixed_python <- function() {
  if (reticulate::py_available()) {
    return(reticulate::py_config()$python)
  }
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) interpreter(Sys.getenv("RETICULATE_PYTHON"))
}

find_python <- function() {
  remembered <- if (file.exists(remembered_file())) readLines(remembered_file(), 1, warn = FALSE)
  candidates <- fixed_python() %||% c(remembered, Sys.which(c("python3", "python")))
  candidates <- unique(candidates[nzchar(candidates)])
  for (python in candidates) {
    if (has_package(python)) {
      return(python)
    }
  }
  tried <- if (length(candidates)) paste0(" Tried ", paste(candidates, collapse = ", "), ".")
  refuse_setup(paste0("R found no Python that has the package structdca.", tried))
}

requirement_for <- function(source) {
  if (grepl("^(git[+]|https?://|file://)", source)) {
    return(paste0("structdca[geo] @ ", sub("^(https?://.*[.]git(@.*)?)$", "git+\\1", source)))
  }
  is_wheel <- grepl("[.](whl|tar[.]gz)$", source) && file.exists(source)
  if (!is_wheel && !file.exists(file.path(source, "pyproject.toml"))) {
    refuse(
      "`source` must be the folder that holds structdca's pyproject.toml, a wheel or a git URL, not ",
      listing(source), ". The package is not on PyPI, so it cannot be installed by name."
    )
  }
  paste0(normalizePath(source, "/"), "[geo]")
}

install_python_package <- function(source, python) {
  requirement <- requirement_for(source)
  bases <- python %||% Sys.which(c("python3", "python", paste0("python3.", 14:11)))
  is_recent <- function(base) run_python(base, "-c", "import sys; sys.exit(sys.version_info < (3, 11))")
  base <- Find(is_recent, bases[nzchar(bases)])
  if (is.null(base)) {
    refuse("structdca needs Python 3.11 or later. Install it, and give its path as `python`.",
      class = "structdca_setup_error"
    )
  }
  folder <- file.path(tools::R_user_dir("structdca", "data"), "python")
  message("Installing ", requirement, " into ", folder)
  made <- run_python(base, "-m", "venv", folder)
  if (!made || !run_python(interpreter(folder), "-m", "pip", "install", requirement)) {
    refuse("The installation failed: the lines above say why.", class = "structdca_setup_error")
  }
  interpreter(folder)
}

connect <- function(python) {
  force(python)
  # Unlike use_python(), the variable also stops reticulate from looking for a project in the working folder.
  if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
    Sys.setenv(RETICULATE_PYTHON = python)
  }
  entry <- tryCatch(reticulate::import("structdca.r.entry"), error = function(error) {
    refuse_setup(paste0("R could not load structdca from ", python, ": ", trimws(conditionMessage(error))))
  })
  connection$handle <- entry$handle
}

# A function of a request and a callback. Inside Python, rpy2 supplies it through the option.
transport <- function() {
  getOption("structdca.transport") %||% connection$handle %||% connect(find_python())
}
