"""R objects in Python, and structdca's R functions in an embedded R. These need rpy2, from the extra `r`."""

from structdca.r.embedded import activate, fit, from_r, to_r

__all__ = ["activate", "fit", "from_r", "to_r"]
