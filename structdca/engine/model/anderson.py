"""Anderson's extrapolation, which hastens a slow fixed-point iteration."""

import numpy as np

# Older images than these come from where the map had another slope.
_MEMORY = 4
# Nearly equal residuals ask for a leap that no linear model can vouch for.
_LONGEST_LEAP = 10.0


class Anderson:
    """Mixes the latest images of a map so that their residuals cancel."""

    def __init__(self) -> None:
        self.images: list[np.ndarray] = []
        self.residuals: list[np.ndarray] = []

    def mix(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The next point to try. `residual` is the image less its argument, in standard errors."""
        size = np.linalg.norm(residual)
        # Where the map is far from linear or expands, mixing would lead away from a stable point.
        if size > 1 or (self.residuals and size >= np.linalg.norm(self.residuals[-1])):
            self.images, self.residuals = [], []
        self.images = [*self.images[-_MEMORY:], image]
        self.residuals = [*self.residuals[-_MEMORY:], residual]
        if len(self.images) == 1:
            return image
        shares = np.linalg.lstsq(np.diff(self.residuals, axis=0).T, residual, rcond=1e-6)[0]
        shares /= max(1.0, np.abs(shares).max() / _LONGEST_LEAP)
        return image - shares @ np.diff(self.images, axis=0)


class DampedAnderson(Anderson):
    """Shortens its steps while they keep reversing, as they can between two selections near separation."""

    def __init__(self) -> None:
        super().__init__()
        self.damping = 1.0

    def toward(self, start: np.ndarray, image: np.ndarray, scales: np.ndarray) -> np.ndarray:
        residual = scales * (image - start)
        swings = any(residual @ last < -(last @ last) / 2 for last in self.residuals[-1:])
        self.damping = self.damping / 2 if swings else min(1.2 * self.damping, 1.0)
        return self.mix(image if self.damping == 1 else start + self.damping * (image - start), residual)
