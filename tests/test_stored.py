"""Results that a release pickled still open. Each file holds the four results below for `isotropic(2, 0.9)`."""

import pickle
from pathlib import Path

import pytest
from toqito.states import isotropic

import toqito_smi as smi


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("stored/*.pickle")), ids=lambda path: path.stem)
def test_stored_results_open_and_verify(path):
    certificate, key, smoothing, rates = pickle.loads(path.read_bytes())
    assert certificate.verify() and key.max_information_certificate.verify()
    assert certificate.upper == pytest.approx(smi.smooth_max_mutual_information(isotropic(2, 0.9), 0.1), abs=1e-6)
    assert smoothing.upper[1] == pytest.approx(certificate.upper, abs=1e-6)
    assert rates.bounds[0] == key.bound and "0 key bits" in str(key)
