"""The key bound that users receive."""

import math
from dataclasses import dataclass

from toqito_smi.convergence import printed
from toqito_smi.results.html import html_table
from toqito_smi.results.max_information import MaxInformationCertificate


@dataclass(frozen=True, eq=False, repr=False)
class KeyCertificate:
    r"""An achievable key length, with the parts that it is made of. All amounts are in bits.

    Attributes:
        bound: The theorem's \(b\): the first information term, less the second and both penalties.
        hypothesis_testing_information: A lower bound on \(I_H^{e' - \delta - \eta}\) of all copies of \(\rho_{XB}\).
        max_information: An upper bound on \(I_{\max}^{\delta - \zeta}\) of all copies of \(\rho_{XE}\).
        decoding_penalty: \(\log_2 (4 (e' - \delta) / \eta^2)\).
        secrecy_penalty: \(\log_2 (2 / \zeta^2)\).
        delta: The share of \(e' = 1 - \sqrt{1 - \varepsilon}\) that goes to secrecy.
        eta: The share of \(e' - \delta\) that goes to the decoding penalty.
        zeta: The share of \(\delta\) that goes to the secrecy penalty.
        epsilon: The protocol's total error.
        copies: The number of copies.
        devetak_winter_rate: \(I(X;B) - I(X;E)\), which `rate` approaches as the copies grow.
        max_information_certificate: The proof of `max_information` for one copy, and `None` for more.

    """

    bound: float
    hypothesis_testing_information: float
    max_information: float
    decoding_penalty: float
    secrecy_penalty: float
    delta: float
    eta: float
    zeta: float
    epsilon: float
    copies: int
    devetak_winter_rate: float
    max_information_certificate: MaxInformationCertificate | None

    @property
    def key_bits(self) -> int:
        """The number of whole bits that are guaranteed: `max(0, floor(bound))`."""
        return max(0, math.floor(self.bound))

    @property
    def rate(self) -> float:
        """The bits per copy: `bound / copies`, negative when `bound` is."""
        return self.bound / self.copies

    def _parts(self) -> tuple[str, dict[str, str], list[str]]:
        """Return the heading, where the bits went, rounded down, and the closing lines."""
        rows = {
            "Bob's information, I_H(X;B)": self.hypothesis_testing_information,
            "Eve's information, I_max(X;E)": 0.0 - self.max_information,
            "decoding penalty": -self.decoding_penalty,
            "secrecy penalty": -self.secrecy_penalty,
            "bound": self.bound,
        }
        return (
            f"{self.key_bits} key bits from {self.copies} {'copy' if self.copies == 1 else 'copies'} "
            f"at epsilon = {self.epsilon:g}",
            {name: printed(amount, 3, up=False) for name, amount in rows.items()},
            [
                f"rate {printed(self.rate, 6, up=False)} bits per copy, Devetak-Winter {self.devetak_winter_rate:.6f}",
                f"delta = {self.delta:.4g}, eta = {self.eta:.4g}, zeta = {self.zeta:.4g}",
            ],
        )

    def __repr__(self) -> str:
        """Show where the bits went, rounded down."""
        title, rows, closing = self._parts()
        width = max(map(len, rows.values()))
        return "\n".join([title, *(f"  {name:<31}{amount:>{width}}" for name, amount in rows.items()), *closing])

    def _repr_html_(self) -> str:
        title, rows, (rate, parameters) = self._parts()
        return html_table(title, rows | {"per copy": rate, "parameters": parameters})
