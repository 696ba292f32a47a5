"""The numerics, on plain arrays. Enter by `designs`, `model`, `estimate`, `posterior` or `sampling`."""
