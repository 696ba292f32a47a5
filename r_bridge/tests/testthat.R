library(testthat)
library(structdca)

if (identical(Sys.getenv("CI"), "true") || dca_available()) test_check("structdca")
