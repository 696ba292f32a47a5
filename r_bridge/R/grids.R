# Arrays, stars objects and SpatRasters, to and from one description: `layers` of one shape, the
# `coordinates` along each axis, which two axes are `horizontal`, and the `crs`.

is_raster <- function(value) inherits(value, c("stars", "SpatRaster"))

describe_grid <- function(grid, stack = FALSE) {
  parts <- if (inherits(grid, "SpatRaster")) {
    describe_terra(grid, stack)
  } else if (inherits(grid, "stars")) {
    describe_stars(grid)
  } else {
    describe_array(grid)
  }
  parts$info <- utils::modifyList(as.list(attr(grid, "info", exact = TRUE)), as.list(parts$info))
  parts
}

describe_array <- function(values) {
  if (is.data.frame(values) || isS4(values)) values <- as.matrix(values)
  if (!is.numeric(values) && !is.logical(values)) {
    refuse("A grid must be numbers in a matrix, an array or a raster, not ", listing(class(values)[1]), ".")
  }
  shape <- unname(dim(values) %||% length(values))
  coordinates <- lapply(shape, seq_len)
  names(coordinates) <- c("row", "column", "layer", paste0("axis", seq_along(shape) + 3))[seq_along(shape)]
  if (length(shape) == 1) coordinates <- list(cell = names(values) %||% seq_along(values))
  list(layers = list(value = array(values, shape)), coordinates = coordinates)
}

describe_stars <- function(grid) {
  need("stars", "A stars object")
  if (inherits(grid, "stars_proxy")) grid <- stars::st_as_stars(grid)
  axes <- stars::st_dimensions(grid)
  raster <- attr(axes, "raster")
  if (isTRUE(raster$curvilinear) || any(raster$affine != 0, na.rm = TRUE)) {
    refuse("The raster is rotated or curvilinear. Put it on a regular grid with stars::st_warp().")
  }
  horizontal <- match(raster$dimensions, names(axes))
  coordinates <- lapply(seq_along(axes), function(at) {
    values <- stars::st_get_dimension_values(grid, at, center = at %in% horizontal)
    if (at %in% horizontal) as.numeric(values) else if (is.atomic(values)) values else seq_len(dim(grid)[at])
  })
  names(coordinates) <- names(axes)
  layers <- lapply(unclass(grid), function(layer) array(as.double(unclass(layer)), unname(dim(grid))))
  parts <- list(layers = layers, coordinates = coordinates)
  if (inherits(grid[[1]], "units")) parts$info <- list(units = as.character(units(grid[[1]])))
  if (anyNA(horizontal) || !length(horizontal)) {
    return(parts)
  }
  names(parts$coordinates)[horizontal] <- c("x", "y")
  cell <- list(x = abs(axes[[horizontal[1]]]$delta), y = abs(axes[[horizontal[2]]]$delta))
  c(parts, list(horizontal = c("x", "y"), cell = cell, crs = encode_spatial(sf::st_crs(grid))))
}

describe_terra <- function(grid, stack) {
  shape <- dim(grid)
  cells <- if (terra::hasValues(grid)) terra::as.array(grid) else array(0, shape)
  coordinates <- list(y = terra::yFromRow(grid, seq_len(shape[1])), x = terra::xFromCol(grid, seq_len(shape[2])))
  labels <- make.unique(names(grid))
  if (stack && shape[3] > 1) {
    layers <- list(value = cells)
    coordinates$layer <- labels
  } else {
    layers <- stats::setNames(lapply(seq_len(shape[3]), function(at) array(cells[, , at], shape[1:2])), labels)
  }
  list(
    layers = layers, coordinates = coordinates, horizontal = c("x", "y"), fastest = "x",
    cell = list(x = terra::xres(grid), y = terra::yres(grid)),
    crs = if (nzchar(terra::crs(grid))) terra::crs(grid),
    info = if (nzchar(terra::units(grid)[1])) list(units = terra::units(grid)[1])
  )
}

# The same map with the axes `first` leading, x rising, and y rising or falling.
turn_grid <- function(parts, first, north_up) {
  names(parts$coordinates)[match(parts$horizontal, names(parts$coordinates))] <- c("x", "y")
  parts$horizontal <- c("x", "y")
  shape <- dim(parts$layers[[1]])
  picks <- stats::setNames(lapply(shape, seq_len), names(parts$coordinates))
  picks$x <- order(parts$coordinates$x)
  picks$y <- order(parts$coordinates$y, decreasing = north_up)
  axes <- match(union(first, names(picks)), names(picks))
  turn <- function(layer) aperm(do.call(`[`, c(list(layer), unname(picks), drop = FALSE)), axes)
  parts$layers <- lapply(parts$layers, turn)
  parts$coordinates <- Map(function(values, pick) values[pick], parts$coordinates, picks)[axes]
  parts
}

# Maps go in the order in which Python makes them, so that both languages get the same digits. A grid that is
# fitted cell by cell goes `as_is`, since positions and grid orders refer to the user's own array.
encode_grid <- function(grid, as_is = FALSE) {
  parts <- describe_grid(grid, stack = as_is)
  if (!as_is && !is.null(parts$horizontal)) parts <- turn_grid(parts, c("y", "x"), north_up = FALSE)
  tagged("grid",
    layers = encode(parts$layers), coordinates = encode(lapply(parts$coordinates, I)), crs = as_utf8(parts$crs),
    info = encode(parts$info), cell = as.list(parts$cell), fastest = if (as_is) parts$fastest
  )
}

decode_grid <- function(parts, as = NULL) {
  if (is.null(parts$horizontal)) {
    labels <- lapply(parts$coordinates, function(values) if (is.character(values)) values)
    layers <- lapply(parts$layers, function(layer) {
      if (length(labels) == 1) names(layer) <- labels[[1]] else if (any(lengths(labels))) dimnames(layer) <- labels
      layer
    })
    return(if (length(layers) == 1) layers[[1]] else layers)
  }
  as <- as %||% if (requireNamespace("stars", quietly = TRUE)) "stars" else "terra"
  need(match.arg(as, c("stars", "terra")), "A map")
  parts <- turn_grid(parts, c("x", "y"), north_up = TRUE)
  grid <- if (as == "stars") build_stars(parts) else build_terra(parts)
  attr(grid, "info") <- parts$info
  grid
}

cell_edges <- function(centers, width = NULL) {
  steps <- if (length(centers) > 1) diff(centers) else width %||% 1
  c(centers[1] - steps[1] / 2, centers + c(steps, steps[length(steps)])[seq_along(centers)] / 2)
}

map_edges <- function(parts) {
  list(x = cell_edges(parts$coordinates$x, parts$cell$x), y = cell_edges(parts$coordinates$y, parts$cell$y))
}

is_even <- function(edges) diff(range(diff(edges))) <= 1e-3 * abs(edges[2] - edges[1])

build_stars <- function(parts) {
  axes <- names(parts$coordinates)
  grid <- stars::st_as_stars(lapply(parts$layers, function(layer) {
    array(layer, stats::setNames(dim(layer), axes))
  }))
  for (axis in axes) {
    values <- parts$coordinates[[axis]]
    if (axis %in% c("x", "y")) {
      edges <- cell_edges(values, c(x = 1, y = -1)[[axis]] * (parts$cell[[axis]] %||% 1))
      grid <- if (is_even(edges)) {
        step <- (edges[length(edges)] - edges[1]) / length(values)
        stars::st_set_dimensions(grid, axis, offset = edges[1], delta = step, point = FALSE)
      } else {
        stars::st_set_dimensions(grid, axis, values = stars::make_intervals(edges[-length(edges)], edges[-1]))
      }
    } else if (!is.null(values)) {
      grid <- stars::st_set_dimensions(grid, axis, values = values)
    }
  }
  grid <- stars::st_set_dimensions(grid, xy = c("x", "y"))
  if (!is.null(parts$crs)) sf::st_crs(grid) <- sf::st_crs(parts$crs)
  grid
}

build_terra <- function(parts) {
  edges <- map_edges(parts)
  if (!all(vapply(edges, is_even, NA))) refuse("terra needs evenly spaced cells. Use as = \"stars\".")
  shape <- dim(parts$layers[[1]])
  values <- matrix(unlist(parts$layers, use.names = FALSE), prod(shape[1:2]))
  labels <- names(parts$layers)
  if (length(shape) > 2) {
    steps <- if (length(shape) == 3) parts$coordinates[[3]]
    steps <- as.character(steps %||% seq_len(prod(shape[-(1:2)])))
    labels <- if (length(labels) == 1) steps else paste(rep(labels, each = length(steps)), steps, sep = "_")
  }
  terra::rast(
    nrows = shape[2], ncols = shape[1], nlyrs = ncol(values), extent = terra::ext(sapply(edges, range)[1:4]),
    crs = parts$crs %||% "", vals = values, names = labels
  )
}

raster_package <- function(grid) if (inherits(grid, "SpatRaster")) "terra" else if (is_raster(grid)) "stars"

# Arrays on a grid fit's cells, as the kind of object that was fitted.
on_fitted_grid <- function(fit, layers) {
  grid <- fit$grid
  if (!is.null(grid$dimensions)) {
    need("stars", "A map")
    shape <- dim(grid$dimensions)
    return(stars::st_as_stars(lapply(layers, array, shape), dimensions = grid$dimensions))
  }
  if (!is.null(grid$dimnames)) {
    layers <- lapply(layers, `dimnames<-`, grid$dimnames)
    return(if (length(layers) == 1) layers[[1]] else layers)
  }
  decode_grid(c(list(layers = layers), grid), grid$package)
}
