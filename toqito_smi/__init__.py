"""Certified one-shot information measures and key bounds for toqito."""

from toqito_smi.convergence import Bracket, ConvergenceWarning
from toqito_smi.measures.smooth_max_mutual_information import (
    certify_smooth_max_mutual_information,
    smooth_max_mutual_information,
)
from toqito_smi.smoothing.certificate import MaxInformationCertificate
