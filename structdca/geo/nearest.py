"""The distance from many points to the nearest of many triangles in space, through a tree of boxes.

A segment is a triangle whose last two corners coincide, and a point is one whose three do.
"""

import numpy as np

from structdca.runtime.compiling import compiled

_LEAF_SIZE = 4  # Trades boxes tested against triangles tested. The distances do not depend on it.


def nearest_distance(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """`points` is (n, 3), and `triangles` is (m, 3 corners, 3)."""
    depth = max(0, int(np.ceil(np.log2(len(triangles) / _LEAF_SIZE))))
    # Repeating some triangles fills the tree, so that node k has the children 2k and 2k + 1.
    triangles = triangles[np.linspace(0, len(triangles) - 1, _LEAF_SIZE << depth).round().astype(int)]
    for level in range(depth):
        nodes = triangles.reshape(1 << level, -1, 3, 3)
        corners, each = nodes[:, :, 0], np.arange(1 << level)
        widest = np.ptp(corners, axis=1).argmax(axis=1)
        halves = np.argpartition(corners[each, :, widest], corners.shape[1] // 2, axis=1)
        triangles = nodes[each[:, None], halves].reshape(-1, 3, 3)
    low, high = np.zeros((2, 2 << depth, 3))
    leaves = triangles.reshape(1 << depth, -1, 3)
    low[1 << depth :], high[1 << depth :] = leaves.min(axis=1), leaves.max(axis=1)
    for level in reversed(range(depth)):
        parents, children = slice(1 << level, 2 << level), slice(2 << level, 4 << level)
        low[parents] = low[children].reshape(-1, 2, 3).min(axis=1)
        high[parents] = high[children].reshape(-1, 2, 3).max(axis=1)
    return _search(np.ascontiguousarray(points), np.ascontiguousarray(triangles), low, high)


Vector = tuple[float, float, float]


@compiled
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _to_segment(offset: Vector, edge: Vector) -> float:
    along, length = _dot(offset, edge), _dot(edge, edge)
    share = 0.0 if along <= 0 else 1.0 if along >= length else along / length
    gap = _minus(offset, (share * edge[0], share * edge[1], share * edge[2]))
    return _dot(gap, gap)


@compiled
def _to_triangle(point: Vector, triangles: np.ndarray, k: int) -> float:
    """The squared distance."""
    a = triangles[k, 0, 0], triangles[k, 0, 1], triangles[k, 0, 2]
    b = triangles[k, 1, 0], triangles[k, 1, 1], triangles[k, 1, 2]
    c = triangles[k, 2, 0], triangles[k, 2, 1], triangles[k, 2, 2]
    offset, u, v = _minus(point, a), _minus(b, a), _minus(c, a)
    if b[0] == c[0] and b[1] == c[1] and b[2] == c[2]:
        return _to_segment(offset, u)
    uu, uv, vv, pu, pv = _dot(u, u), _dot(u, v), _dot(v, v), _dot(offset, u), _dot(offset, v)
    area, s, t = uu * vv - uv * uv, vv * pu - uv * pv, uu * pv - uv * pu
    if area > 1e-12 * uu * vv and s >= 0 and t >= 0 and s + t <= area:
        return max(_dot(offset, offset) - (s * pu + t * pv) / area, 0.0)
    return min(_to_segment(offset, u), _to_segment(offset, v), _to_segment(_minus(point, b), _minus(c, b)))


@compiled
def _search(points: np.ndarray, triangles: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    distances = np.empty(len(points))
    first_leaf = len(low) // 2
    winner = 0
    for i in range(len(points)):
        point = points[i, 0], points[i, 1], points[i, 2]
        # Neighbouring cells mostly share their nearest triangle, which then prunes nearly every box.
        best = _to_triangle(point, triangles, winner)
        node = 1
        while node > 0 and best > 0:
            to_box = 0.0
            for axis in range(3):
                gap = max(low[node, axis] - points[i, axis], points[i, axis] - high[node, axis], 0.0)
                to_box += gap * gap
            if to_box < best:
                if node < first_leaf:
                    node *= 2
                    continue
                for k in range((node - first_leaf) * _LEAF_SIZE, (node - first_leaf + 1) * _LEAF_SIZE):
                    squared = _to_triangle(point, triangles, k)
                    if squared < best:
                        best, winner = squared, k
            while node % 2 == 1:  # Climb out of right children, then step across.
                node //= 2
            if node > 0:
                node += 1
        distances[i] = np.sqrt(best)
    return distances
