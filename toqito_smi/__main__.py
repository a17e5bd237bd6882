"""`python -m toqito_smi verify FILE...` checks saved results without any Python being written."""

import argparse
import sys
from collections.abc import Sequence

from toqito_smi.results.certificate import Certificate
from toqito_smi.results.load_certificate import load_certificate

HOLDS, FALSE, UNREADABLE = 0, 1, 2


def _verdict(path: str, *, rigorous: bool) -> tuple[int, str]:
    """Return the exit status for one file, and what to print about it."""
    try:
        result = load_certificate(path)
    except (OSError, ValueError) as error:
        return UNREADABLE, f"{path}: CANNOT BE READ. {error}"
    holds, how = result.verify(), "in floating point"
    try:
        claim = repr(result)
    except (ArithmeticError, LookupError, TypeError, ValueError):  # A false file may hold anything.
        claim = f"a {type(result).__name__} whose fields cannot be shown"
    if holds and rigorous:
        try:
            if not isinstance(result, Certificate):
                raise ValueError("It does not cover keys.")
            holds, how = result.verify(rigorous=True), "in ball arithmetic"
        except (ImportError, ValueError) as error:
            return UNREADABLE, f"{path}: {claim}\n  It holds {how}, but CANNOT BE CHECKED with --rigorous. {error}"
    return (HOLDS, f"{path}: {claim}\n  VERIFIED {how}.") if holds else (FALSE, f"{path}: {claim}\n  NOT PROVED {how}.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Print each file's claim and verdict, and return the worst status."""
    parser = argparse.ArgumentParser(prog="python -m toqito_smi", description="Check results that `save` wrote.")
    verify = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "verify",
        help="check the proof in each file",
        epilog="The exit status is 0 if all hold, 1 if one is false, and 2 if one cannot be read or checked as asked.",
    )
    verify.add_argument("files", nargs="+", metavar="FILE")
    verify.add_argument("--rigorous", action="store_true", help="repeat each proof in ball arithmetic")
    parsed = parser.parse_args(arguments)
    worst = HOLDS
    for path in parsed.files:
        status, text = _verdict(path, rigorous=parsed.rigorous)
        print(text)  # noqa: T201
        worst = max(worst, status)
    return worst


if __name__ == "__main__":
    sys.exit(main())
