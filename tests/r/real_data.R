# The real data sets as an R user would read them. test_same_numbers.py runs this through both routes.

regressions <- function(folder) {
  read <- function(...) utils::read.csv(file.path(folder, "bio", ...), row.names = 1, check.names = FALSE)
  births <- list(x = as.matrix(read("birthwt", "X.csv.gz")), y = read("birthwt", "y.csv")$bwt)
  groups <- read("birthwt", "groups.csv")[colnames(births$x), "group"]
  leukemia <- list(x = read("leukemia", "X.csv.gz"), y = read("leukemia", "y.csv")$AML)
  sets <- dca_read_gmt(file.path(folder, "bio", "leukemia", "hallmark.gmt"))
  ones <- strsplit(trimws(readLines(file.path(folder, "bio", "dorothea", "dorothea_valid.data"))), " ")
  dorothea <- list(
    x = Matrix::sparseMatrix(rep(seq_along(ones), lengths(ones)), as.integer(unlist(ones)), x = 1, dims = c(350, 1e5)),
    y = scan(file.path(folder, "bio", "dorothea", "dorothea_valid.labels"), quiet = TRUE)
  )
  list(
    plain = births,
    groups = c(births, list(structure = dca_groups(groups))),
    monotone = c(births, list(structure = dca_monotone(1:16))),
    partial_order = c(births, list(structure = dca_partial_order(cbind(c(1, 2, 4, 5), c(2, 3, 5, 6))))),
    grid_order = c(births, list(structure = dca_grid_order(c(2, 8), c(TRUE, FALSE)))),
    intersection = c(births, list(structure = dca_groups(groups) & dca_partial_order(list(c("ui", "age1"))))),
    binomial = list(x = births$x, y = factor(read("birthwt", "y.csv")$low), structure = groups, family = "binomial"),
    union = c(leukemia, list(structure = sets)),
    deeper = c(leukemia, list(structure = dca_overlap(sets[1:8], "deeper-stronger"))),
    weaker = c(leukemia, list(structure = dca_overlap(sets[1:8], "deeper-weaker", "count"))),
    dorothea = dorothea
  )
}

numbers_of <- function(fit, x) {
  c(coef(fit), fit$loss, fitted(fit), predict(fit, x[1:3, ], "confidence", type = "response"))
}

ridgecrest <- function(folder) {
  table <- utils::read.csv(file.path(folder, "geo", "ridgecrest", "comcat_m1_20190701_20190803.csv"))
  table$time <- as.POSIXct(table$time, "UTC", "%Y-%m-%dT%H:%M:%OS")
  attr(table$time, "tzone") <- "America/Los_Angeles"
  events <- sf::st_as_sf(table[c("time", "longitude", "latitude")], coords = 2:3, crs = 4326)
  fault <- sf::st_read(file.path(folder, "geo", "ridgecrest", "rupture_trace_m7.1.geojson"), quiet = TRUE)
  start <- as.POSIXct("2019-07-05 20:20", "America/Los_Angeles")
  counts <- dca_grid_events(events, c(-117.59, 35.77), 75, 5, start, observed = "region")
  distance <- dca_distance_to(counts, fault)
  fit <- dca_fit_grid(log1p(counts), dca_monotone(distance), noise_variance = 0.25)
  layers <- list(counts = counts, distance = distance, grid_fit = coef(fit), hazard = dca_fit_hazard(counts, fault))
  lapply(layers, function(layer) as.vector(layer[[1]]))
}

write_numbers <- function(numbers, folder) {
  for (name in names(numbers)) writeBin(unname(numbers[[name]]), file.path(folder, name))
}
