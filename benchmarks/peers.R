# Times susieR and cv.glmnet on one problem. Usage: Rscript peers.R FOLDER N P
arguments <- commandArgs(TRUE)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
x <- matrix(readBin(file.path(arguments[1], "X"), "double", n * p), n)
y <- readBin(file.path(arguments[1], "y"), "double", n)

seconds <- function(job) {
  job()
  median(replicate(3, system.time(job())[["elapsed"]]))
}
set.seed(0)
cat(
  seconds(function() suppressMessages(susieR::susie(x, y))),
  seconds(function() glmnet::cv.glmnet(x, y))
)
