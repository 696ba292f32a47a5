# The timings behind r_bridge.py, which passes the case and a folder of inputs. Prints a name and seconds a line.
library(structdca)
given <- commandArgs(TRUE)

# The jobs take turns, so that each meets the same state of the machine.
race <- function(..., repeats = 5) {
  jobs <- list(...)
  for (job in jobs) job()
  times <- replicate(repeats, vapply(jobs, function(job) system.time(job())[["elapsed"]], 1))
  writeLines(paste(names(jobs), apply(times, 1, median)))
}

if (given[1] == "fit") {
  y <- readBin(file.path(given[2], "y"), "double", 200)
  x <- matrix(readBin(file.path(given[2], "x"), "double", 200 * 5000), 200, byrow = TRUE)
  colnames(x) <- paste0("gene", 1:5000)
  set.seed(1)
  race(
    structdca = function() structdca(x, y),
    glmnet = function() glmnet::cv.glmnet(x, y),
    susie = function() suppressMessages(susieR::susie(x, y))
  )
} else {
  x <- matrix(rnorm(1000 * 10000), 1000)
  # Python decodes the whole matrix, as for a fit, and then finds that this name has nothing to call.
  race(
    passing = function() dca_call("__version__", structdca:::read_features(x)$x),
    serialize = function() serialize(x, NULL)
  )
}
