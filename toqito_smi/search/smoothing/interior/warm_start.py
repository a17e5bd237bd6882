"""Starting the path of one epsilon from the middle of the path of a smaller one."""

from dataclasses import replace

from toqito_smi.search.smoothing.interior.blocks import Blocks
from toqito_smi.search.smoothing.interior.point import Point
from toqito_smi.search.smoothing.judge import Judge

LEAST_GAP = 1e-2
"""An iterate at a smaller estimated gap lies too close to the boundary to start another epsilon from."""

MAX_RATIO = 2
"""An iterate helps only a radius within this factor of its own."""


class WarmStart:
    """The blocks of a state and one iterate, kept for the next epsilon on the same levels."""

    def __init__(self) -> None:
        """Start empty."""
        self._point: Point | None = None
        self._blocks: Blocks | None = None
        self._epsilon = 0.0

    def blocks_of(self, judge: Judge) -> Blocks:
        """Return the blocks of the kept levels. They are found once while those stay the same and the ball grows."""
        if self._blocks is None or self._blocks.kept.dim != judge.kept.dim:
            self._blocks, self._point = Blocks(judge.kept, judge.radius), None
        return self._blocks

    def keep(self, point: Point, epsilon: float, gap: float) -> None:
        """Remember the first iterate of a path, and then each one that is still well inside."""
        if self._point is None or gap >= LEAST_GAP:
            self._point, self._epsilon = point, epsilon

    def take(self, epsilon: float) -> Point | None:
        """Return a start for `epsilon` if there is one, and forget it. A larger ball only adds room."""
        point, self._point = self._point, None
        if point is None or not self._epsilon <= epsilon <= MAX_RATIO * self._epsilon:
            return None
        return replace(point, room=point.room + epsilon**2 - self._epsilon**2)
