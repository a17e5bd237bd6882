"""Certified one-shot information measures and key bounds for toqito.

The public interface is the names below and those of `toqito_smi.programs`. All other modules are internal.
"""

from toqito_smi import programs
from toqito_smi.convergence import Bracket, ConvergenceWarning
from toqito_smi.curves.key_rate_curve import KeyRateCurve, key_rate_curve
from toqito_smi.curves.smoothing_curve import SmoothingCurve, smoothing_curve
from toqito_smi.inputs.remarks import InputWarning
from toqito_smi.measures.distillable_key_bounds import distillable_key_bounds
from toqito_smi.measures.hypothesis_testing_mutual_information import hypothesis_testing_mutual_information
from toqito_smi.measures.hypothesis_testing_relative_entropy import hypothesis_testing_relative_entropy
from toqito_smi.measures.max_mutual_information import max_mutual_information
from toqito_smi.measures.max_relative_entropy import max_relative_entropy
from toqito_smi.measures.nearest_state import nearest_state
from toqito_smi.measures.one_shot_distillable_key_bound import (
    certify_one_shot_distillable_key,
    one_shot_distillable_key_bound,
)
from toqito_smi.measures.sine_distance import sine_distance
from toqito_smi.measures.smooth_conditional_max_entropy import smooth_conditional_max_entropy
from toqito_smi.measures.smooth_conditional_min_entropy import smooth_conditional_min_entropy
from toqito_smi.measures.smooth_max_mutual_information import (
    certify_smooth_max_mutual_information,
    smooth_max_mutual_information,
)
from toqito_smi.measures.smooth_max_relative_entropy import smooth_max_relative_entropy
from toqito_smi.measures.smooth_private_information import smooth_private_information
from toqito_smi.proof.key.ceiling import SeparableState
from toqito_smi.registration import register
from toqito_smi.results.key_bounds import KeyBounds
from toqito_smi.results.key_certificate import KeyCertificate
from toqito_smi.results.load_certificate import load_certificate
from toqito_smi.results.max_information import MaxInformationCertificate
from toqito_smi.results.old_paths import keep_old_paths
from toqito_smi.results.reduced_form import ReducedForm

keep_old_paths()

__all__ = [
    "Bracket",
    "ConvergenceWarning",
    "InputWarning",
    "KeyBounds",
    "KeyCertificate",
    "KeyRateCurve",
    "MaxInformationCertificate",
    "ReducedForm",
    "SeparableState",
    "SmoothingCurve",
    "certify_one_shot_distillable_key",
    "certify_smooth_max_mutual_information",
    "distillable_key_bounds",
    "hypothesis_testing_mutual_information",
    "hypothesis_testing_relative_entropy",
    "key_rate_curve",
    "load_certificate",
    "max_mutual_information",
    "max_relative_entropy",
    "nearest_state",
    "one_shot_distillable_key_bound",
    "programs",
    "register",
    "sine_distance",
    "smooth_conditional_max_entropy",
    "smooth_conditional_min_entropy",
    "smooth_max_mutual_information",
    "smooth_max_relative_entropy",
    "smooth_private_information",
    "smoothing_curve",
]
