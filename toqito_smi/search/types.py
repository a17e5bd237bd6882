"""Finding the two points on a curve of the types that enclose the allowed error."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from toqito_smi.control import NEVER, Deadline, in_time
from toqito_smi.proof.claims import Claim, Unproved
from toqito_smi.proof.subjects import Subject
from toqito_smi.proof.types.curves import Curve, odds_of
from toqito_smi.proof.types.evidence import Family, Sums, Types, allowed_error, family_of, sides_of
from toqito_smi.proof.types.letters import ROUNDING_DEFECT, SAME, NoTable
from toqito_smi.search.jobs import Found

MARGIN = 1.25
"""A point is this many of the proof's allowances beyond the allowed error, for another machine's rounding."""

RESOLUTION = 1e-10
"""The parameters are found to about this many nats."""

MERGERS = (SAME, 1e-8, 1e-6, 1e-4, 1e-2)
"""The shares within which ratios are tried as one. The last few serve a symmetric state that was typed or estimated."""

MOST_NATS = 8.0
"""A table whose distance from the state costs more than this over all copies loses to the tails, and is not built."""

NEARLY_EXACT = 1e-4
"""No other table is tried once the distance from the state costs fewer nats than this."""

ON_GRID = (False, True)
"""The exact types are tried first."""


def _crossing(curve: Curve, odds: float, known: dict[float, float]) -> tuple[float, float]:
    """Return a parameter with at most these odds of an error, and one with more. `known` keeps what was tried."""
    first, last = curve.span

    def excess(scalar: float) -> float:
        if scalar not in known:
            known[scalar] = curve.point(scalar).odds
        return known[scalar] - odds

    def enclosing() -> tuple[float, float]:
        high = min((scalar for scalar in known if known[scalar] > odds), default=last)
        low = max((scalar for scalar in known if known[scalar] <= odds and scalar <= high), default=first)
        return low, high

    if excess(first) <= 0 < excess(last):
        root = brentq(excess, *enclosing(), xtol=RESOLUTION, disp=False)
        # The root may have been met exactly, with no near point on one side.
        step = 2 * (RESOLUTION + 4 * math.ulp(root))
        low, high = enclosing()
        if root - low > step:
            excess(max(root - step, first))
        if high - root > step:
            excess(min(root + step, last))
    return enclosing()


def _best_points(sums: Sums) -> np.ndarray:
    """Return the point on each curve that is just beyond its angle."""
    scalars = []
    known: dict[Curve, dict[float, float]] = {}
    for end in sums.ends:
        if not end.is_readable:
            scalars.append(0.0)
            continue
        odds = odds_of(end.angle) - end.side * MARGIN * end.curve.slack
        within, beyond = _crossing(end.curve, odds, known.setdefault(end.curve, {}))
        scalars.append(within if end.side == 1 else beyond)
    return np.array(scalars)


class Table(NamedTuple):
    """A family of one copy, how it was found, and about how many nats its distance from the state will cost."""

    family: Family
    complement: bool
    same: float
    nats: float


def _tables(subject: Subject, claim: Claim, deadline: Deadline, *, complement: bool) -> Iterator[Table]:
    """Yield the table at each merger, until one is nearly exact."""
    for same in in_time(MERGERS, deadline):
        try:
            family = family_of(subject, claim.problem, same, complement=complement)
            allowed = allowed_error(family, claim)
        except NoTable:
            return
        except Unproved:
            continue
        # The cost moves by about the deviation of all copies for each relative change of the angle.
        letters = family.letters
        root = math.sqrt(claim.copies)
        turned = root * letters.angle / math.sqrt(allowed.error * allowed.rest)
        nats = claim.copies * (letters.error + family.uneven) + turned * root
        yield Table(family, complement, same, nats)
        if nats <= NEARLY_EXACT or letters.defect <= SAME:
            return


def nearest_tables(subject: Subject, claim: Claim, deadline: Deadline = NEVER) -> Iterator[Table]:
    """Yield the table that costs least, of the state and then of its complement."""
    for complement in in_time(sides_of(subject, claim.problem), deadline):
        if tables := list(_tables(subject, claim, deadline, complement=complement)):
            yield min(tables, key=attrgetter("nats"))


def by_types(subject: Subject, claim: Claim, deadline: Deadline = NEVER) -> Found | None:
    """Return the evidence from the types, or from a rougher table on a grid if they are too many."""
    tables = sorted(nearest_tables(subject, claim, deadline), key=lambda table: max(table.nats, NEARLY_EXACT))
    tables = [table for table in tables if table.nats <= MOST_NATS or table.family.letters.defect <= ROUNDING_DEFECT]
    for on_grid, table in product(ON_GRID, tables):
        with suppress(Unproved):  # The types are too many.
            sums = Sums(subject, claim, table.family, on_grid=on_grid)
            scalars = _best_points(sums)
            return Found(Types(int(table.complement), int(on_grid), scalars, table.same), *sums.bits(scalars))
    return None
