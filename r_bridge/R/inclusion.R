new_inclusion <- function(parts) structure(parts, class = "dca_inclusion")
