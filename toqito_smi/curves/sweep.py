"""What the curves share: running the points, and finding axes to draw on."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from toqito_smi.control import Deadline
from toqito_smi.inputs.bipartite import Dim
from toqito_smi.measures.certify import certifier_of, certify
from toqito_smi.search.settings import read_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = TypeVar("Result")


LEAST_TIME = 1e-9
"""The `timelimit` of a point that starts after the curve's own has run out."""


def check_executor(executor: Any) -> None:
    """Refuse anything but None or an executor."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"`executor` is {executor!r:.60}, which is no concurrent.futures.Executor. Pass one such as "
            "ProcessPoolExecutor(), or `client.get_executor()` for Dask."
        )


def collected(results: Iterable[Result], total: int, progress: bool) -> list[Result]:
    """Wait for all results, with a progress bar if one is asked for."""
    if progress:
        from tqdm.auto import tqdm  # noqa: PLC0415

        results = tqdm(results, total=total, unit="point")
    return list(results)


def swept(
    point: Callable[[Any], Any], arguments: Sequence[Any], executor: Executor | None, *, progress: bool
) -> list[Any]:
    """Compute a point for each argument, on the executor if there is one."""
    return collected((map if executor is None else executor.map)(point, arguments), len(arguments), progress)


class Plotted(NamedTuple):
    """A certificate without its arrays, which need not travel back from an executor."""

    measure: str
    lower: float
    upper: float


def _measured(
    measure: Callable[..., float], arguments: dict[str, Any], deadline: Deadline, point: dict[str, Any]
) -> Plotted:
    limit = {"timelimit": max(deadline.left, LEAST_TIME)} if math.isfinite(deadline.left) else {}
    certificate = certify(measure, **arguments, **point, **limit)
    return Plotted(certificate.measure, certificate.lower, certificate.upper)


def measure_at(
    measure: Callable[..., float], rho: Any, dim: Dim, timelimit: float | None, options: dict[str, Any]
) -> Callable[[dict[str, Any]], Plotted]:
    """Start the clock, and return the function from the keywords of one point to its bracket."""
    certifier_of(measure)
    subject, *names = inspect.signature(measure).parameters
    if "epsilon" not in names or "key" in measure.__name__:
        raise TypeError(
            f"`measure` is {measure.__name__}, which is no measure of one `epsilon`. Call it in a loop, or use "
            "`key_rate_curve` for a key."
        )
    arguments = {subject: rho} | options | ({} if dim is None else {"dim": dim})
    return partial(_measured, measure, arguments, read_settings(measure, timelimit=timelimit).deadline)


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the given axes, or those of a new figure. Only this loads matplotlib."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # noqa: PLC0415

    return pyplot.subplots(layout="constrained")[1]
