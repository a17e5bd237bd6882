"""The distillable key from both sides, as users receive it."""

import math
from dataclasses import dataclass, fields
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from toqito_smi.convergence import printed
from toqito_smi.inputs.bipartite import read_purification
from toqito_smi.linalg import dagger, is_diagonal, read_only, row_weights, sine_between
from toqito_smi.proof.key.ceiling import Argument, Ceiling, SeparableState, shared_state
from toqito_smi.proof.key.outcomes import outcomes_of, seen_by
from toqito_smi.proof.key.protocols import HASHING, LN2, NONE, POSITIONS, RAW, Plan, key_length, trace_distance
from toqito_smi.proof.key.theorem import error_budget, read_copies
from toqito_smi.results.archive import Path, write_archive
from toqito_smi.results.html import html_table

PARTIES = ("Alice", "Bob")

MAX_SIDE, MAX_SHARED_SIZE, MAX_FACTOR_ENTRIES = 64, 1024, 2**17
"""The limits on each party, on all that Eve lacks, and on that dimension times the rank of its state."""

EXACTNESS = 1e-9
"""How far from normalized, Hermitian or complete a stored array may be, and how far off a stored rate."""


def check_key_size(shape: tuple[int, ...]) -> None:
    """Refuse a purification, of the axes (A, B, Eve, nobody), that is too large for the searches."""
    size = shape[0] * shape[1] * shape[3]
    if max(shape[:2]) > MAX_SIDE or size > MAX_SHARED_SIZE or size * min(size, shape[2]) > MAX_FACTOR_ENTRIES:
        raise ValueError(
            f"`rho` has the subsystems {shape[:2]}, and what Eve lacks has dimension {size} and rank up to "
            f"{min(size, shape[2])}. The limits are {MAX_SIDE} a side, dimension {MAX_SHARED_SIZE}, and "
            f"{MAX_FACTOR_ENTRIES} for dimension times rank. Truncate it, pass a pure state as a ket, or use "
            "`one_shot_distillable_key_bound` for the lower side."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KeyBounds:
    r"""Whole numbers of key bits that a protocol reaches and that none exceeds, with the proofs of both.

    Attributes:
        lower: The protocol distils this many bits.
        upper: No protocol distils more, with any amount of two-way communication.
        epsilon: The allowed error: one minus the squared fidelity with an ideal key.
        copies: The number of copies.
        dim: The dimensions of A and B, and of E if Eve's system was given.
        protocol: `"hashing"`, `"raw outcomes"`, `"position-based coding"` (the paper's), or `"none"` for 0 bits.
        party: Who measures each copy and sends the message: `"Alice"` or `"Bob"`.
        measurement: That party's POVM elements, stacked in one read-only array.
        noise: The probability with which that party then replaces the outcome by one of the others.
        message_bits: The length of the public message, not counting the choice of the hash functions. It is `None`
            for position-based coding, whose message is exponentially long.
        trace_distance: The key is within this trace distance of an ideal one.
        separable_state: The state that proves `upper`.
        keeper: If Eve's system was given and the whole state is mixed, the party whose kets in `separable_state`
            include the purifying system, as their right Kronecker factor.
        lower_rate: The bits per copy that this measurement and noise give as the copies grow, at least 0.
        upper_rate: The relative entropy from `separable_state`, which no asymptotic rate exceeds.

    """

    lower: int
    upper: int
    epsilon: float
    copies: int
    dim: tuple[int, ...]
    protocol: str
    party: str
    measurement: np.ndarray
    noise: float
    message_bits: int | None
    trace_distance: float
    separable_state: SeparableState
    keeper: str
    lower_rate: float
    upper_rate: float
    _purification: np.ndarray
    _parameters: tuple[float, ...]
    _argument: str
    _argument_parameters: tuple[float, ...]

    def __post_init__(self) -> None:
        """Hold read-only copies."""
        arrays = {name: read_only(getattr(self, name)) for name in ("measurement", "_purification")}
        vars(self).update(arrays, separable_state=SeparableState(*map(read_only, self.separable_state)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Stay read-only through a pickle."""
        vars(self).update(state)
        self.__post_init__()

    def _is_consistent(self) -> bool:
        """Check that the arrays are a state, a measurement and a mixture of the right dimensions."""
        shape, povm, (weights, kets_a, kets_b) = self._purification.shape, self.measurement, self.separable_state
        if not (self.party in PARTIES and self.keeper in PARTIES and len(shape) == 4 and 0 <= self.noise <= 1):
            return False
        check_key_size(shape)
        side, shared = shape[PARTIES.index(self.party)], shared_state(self._purification, self.keeper).shape
        if (
            tuple(self.dim) != shape[: 2 + (len(self.dim) > 2 or shape[3] > 1)]
            or povm.shape[1:] != (side, side)
            or [kets_a.shape, kets_b.shape] != [(*weights.shape, shared[0]), (*weights.shape, shared[1])]
            or weights.ndim != 1
            or np.iscomplexobj(weights)
        ):
            return False
        defects = [
            np.linalg.norm(self._purification) - 1,
            povm.sum(axis=0) - np.eye(side),
            povm - dagger(povm),
            np.linalg.eigvalsh(povm).clip(max=0),
            weights.sum() - 1,
            row_weights(kets_a) - 1,
            row_weights(kets_b) - 1,
        ]
        return bool((weights >= 0).all() and all((abs(defect) <= EXACTNESS).all() for defect in defects))

    def _proves_lower(self, copies: int) -> bool:
        outcomes = outcomes_of(self._purification, self.party, self.measurement, self.noise)
        plan = Plan(self.protocol, self.message_bits, self._parameters)
        most, least = (key_length(outcomes, self.epsilon, copies, plan, margins) for margins in (0, 2))
        return (
            self.protocol in (HASHING, RAW, POSITIONS, NONE)
            and least <= self.lower <= most
            and trace_distance(outcomes, self.epsilon, copies, plan, self.lower, margins=0) <= self.trace_distance
            and abs(max(outcomes.rate, 0) - self.lower_rate) <= EXACTNESS
        )

    def _proves_upper(self, copies: int) -> bool:
        ceiling = Ceiling(shared_state(seen_by(self._purification, "Alice"), self.keeper), self.separable_state)
        argument = Argument(self._argument, self._argument_parameters)
        least, most = (ceiling.bits(self.epsilon, copies, argument, margins) for margins in (0, 2))
        return (
            least - 1 < self.upper <= most
            and abs(max(ceiling.divergences.mean / LN2, 0) - self.upper_rate) <= EXACTNESS
        )

    def verify(self) -> bool:
        """Return whether the stored protocol gives `lower` and the stored separable state `upper`, with no search."""
        try:
            with np.errstate(all="ignore"):
                error_budget(self.epsilon)
                copies, whole = read_copies(self.copies), self.lower % 1 == self.upper % 1 == 0
                return bool(
                    whole and self._is_consistent() and self._proves_lower(copies) and self._proves_upper(copies)
                )
        except (ValueError, ArithmeticError):
            return False

    def distance_to(self, rho: Any) -> float:
        """Return the sine distance between the state of one copy that the proofs are about and `rho`.

        Args:
            rho: A state of the subsystems `dim`, in any accepted form.

        """
        return sine_between(self._purification.reshape(math.prod(self.dim), -1), read_purification(rho, self.dim))

    def save(self, path: Path) -> None:
        """Write the bounds as a file of plain arrays, which `load_certificate` reads.

        Args:
            path: Where to write. No suffix is added, and an existing file is replaced only by a complete one.

        """
        arrays = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        arrays |= arrays.pop("separable_state")._asdict()
        write_archive(
            path, "key_bounds", arrays | {"message_bits": -1 if self.message_bits is None else self.message_bits}
        )

    def _parts(self) -> tuple[str, dict[str, str]]:
        title = (
            f"{self.lower} to {self.upper} key bits from {self.copies} {'copy' if self.copies == 1 else 'copies'} "
            f"at epsilon = {self.epsilon:g}"
        )
        povm = self.measurement
        plain = all(map(is_diagonal, povm)) and np.count_nonzero(povm) == len(povm) == povm.shape[1]
        rows = {"protocol": "none of those tried gives a whole bit"}
        if self.protocol != NONE:
            distance = Context(3, ROUND_CEILING).create_decimal(self.trace_distance)
            rows = {
                "protocol": self.protocol,
                "measurement": f"by {self.party}, "
                + ("in the computational basis" if plain else f"with the {len(povm)} elements of `measurement`"),
                "added noise": f"{self.noise:.3g}" if self.noise else "none",
                "message": "exponentially long" if self.message_bits is None else f"{self.message_bits} bits",
                "trace distance": f"at most {distance:g} from an ideal key",
            }
        rates = printed(self.lower_rate, 6, up=False), printed(self.upper_rate, 6, up=True)
        return title, rows | {
            "ceiling": f"from a mixture of {len(self.separable_state.weights)} product kets",
            "asymptotic rates": f"{rates[0]} to {rates[1]} bits per copy",
        }

    def __repr__(self) -> str:
        """Show both ends and the protocol."""
        title, rows = self._parts()
        return "\n".join([title, *(f"  {name:<18}{text}" for name, text in rows.items())])

    def _repr_html_(self) -> str:
        return html_table(*self._parts())
