"""Returns both ends of any measure, with their proof."""

import inspect
from collections.abc import Callable
from typing import Any

from toqito_smi.measures import (
    channel_smooth_max_information,
    distillable_key_bounds,
    hypothesis_testing_mutual_information,
    hypothesis_testing_relative_entropy,
    key_from_counts,
    max_mutual_information,
    max_relative_entropy,
    one_shot_distillable_key_bound,
    smooth_conditional_max_entropy,
    smooth_conditional_min_entropy,
    smooth_max_mutual_information,
    smooth_max_relative_entropy,
    smooth_private_information,
)

_CERTIFIED: dict[Any, Any] = {
    smooth_max_mutual_information: smooth_max_mutual_information.certify_smooth_max_mutual_information,
    one_shot_distillable_key_bound: one_shot_distillable_key_bound.certify_one_shot_distillable_key,
    distillable_key_bounds: distillable_key_bounds.distillable_key_bounds,
    key_from_counts: key_from_counts.key_from_counts,
} | {
    module: module.certified
    for module in (
        max_mutual_information,
        smooth_max_relative_entropy,
        max_relative_entropy,
        smooth_conditional_min_entropy,
        smooth_conditional_max_entropy,
        hypothesis_testing_mutual_information,
        hypothesis_testing_relative_entropy,
        smooth_private_information,
        channel_smooth_max_information,
    )
}

CERTIFIERS = {
    getattr(module, module.__name__.rpartition(".")[2]): certified for module, certified in _CERTIFIED.items()
}
"""Each public measure, which is named after its module, and the function that returns its proof."""


def certify(measure: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Compute a measure, and return both ends of its bracket with a proof that a reader can recheck.

    The plain call returns one of the two ends: the one that is safe to rely on.

    Args:
        measure: One of the package's functions that return a bound, such as `smooth_conditional_min_entropy`.
        *args: Its arguments.
        **kwargs: Its keywords.

    Returns:
        A frozen result with `lower`, `upper`, `verify()` and `save()`. It is a `Certificate`, except that one copy of
        I_max gives a `MaxInformationCertificate`, and each key gives its own class.

    Raises:
        TypeError: If `measure` is anything else, or the arguments do not fit it.

    Examples:
        ```python exec="1" source="above" result="text"
        from toqito.states import isotropic
        from toqito_smi import certify, smooth_conditional_min_entropy

        certificate = certify(smooth_conditional_min_entropy, isotropic(2, 0.9), 0.1)
        print(certificate)
        print(certificate.verify())
        ```

    """
    if not (inspect.isfunction(measure) and measure in CERTIFIERS):
        names = ", ".join(sorted(function.__name__ for function in CERTIFIERS))
        raise TypeError(
            f"`measure` is {getattr(measure, '__name__', measure)!r:.60}. Pass one of these functions: {names}."
        )
    try:
        arguments = inspect.signature(measure).bind(*args, **kwargs)
    except TypeError as error:
        raise TypeError(f"{measure.__name__}() {error}") from None
    arguments.apply_defaults()
    return CERTIFIERS[measure](*arguments.args, **arguments.kwargs)
