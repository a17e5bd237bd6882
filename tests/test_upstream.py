"""The files for toqito, dropped into a copy of the installed one, pass their tests and agree with this package."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import toqito.states
from samples import embedded, random_state

import toqito_smi as smi

UPSTREAM = Path(__file__).parents[1] / "upstream"

EVALUATE = """
import pickle, sys
sys.modules.update(toqito_smi=None, qics=None, threadpoolctl=None, tqdm=None)
import toqito.state_props
calls = pickle.load(sys.stdin.buffer)
pickle.dump([getattr(toqito.state_props, name)(*a, **k) for name, a, k in calls], sys.stdout.buffer)
"""


@pytest.fixture(scope="module")
def in_toqito(tmp_path_factory):
    """Return a function that runs Python in the merged copy."""
    root = tmp_path_factory.mktemp("checkout")
    shutil.copytree(Path(toqito.states.__file__).parents[1], root / "toqito", ignore=shutil.ignore_patterns("tests"))
    shutil.copytree(UPSTREAM / "toqito", root / "toqito", dirs_exist_ok=True)
    (root / "toqito/__init__.py").touch()
    with (root / "toqito/state_props/__init__.py").open("a") as exports:
        exports.write((UPSTREAM / "exports.txt").read_text())

    def run(*arguments, **options):
        environment = os.environ | {"PYTHONPATH": str(root)}
        finished = subprocess.run(
            [sys.executable, *arguments], cwd=root, env=environment, capture_output=True, check=False, **options
        )
        assert finished.returncode == 0, (finished.stdout + finished.stderr).decode(errors="replace")
        return finished.stdout

    return run


def test_its_own_tests_pass_and_cover_every_line_and_branch(in_toqito):
    files = ",".join(f"toqito/state_props/{path.name}" for path in UPSTREAM.glob("toqito/state_props/*.py"))
    pytest_arguments = "-m", "pytest", "-q", "-W", "error::RuntimeWarning", "toqito/state_props/tests"
    assert b" passed" in in_toqito("-m", "coverage", "run", "--branch", f"--include={files}", *pytest_arguments)
    assert b"100%" in in_toqito("-m", "coverage", "report", "--show-missing", "--fail-under=100")


def test_it_agrees_with_the_package_at_every_radius(in_toqito, rng):
    """The states are drawn from a seed and sent together, because each call starts a process."""
    radii = np.r_[np.geomspace(1e-10, 1, 11), 10 ** rng.uniform(-10, 0, 21)]
    states = [random_state(rng, (2, 2), rng.integers(1, 5), rng.choice([1, 0.1]), rng.random() < 0.3) for _ in radii]
    calls = [("smooth_max_mutual_information", case, {}) for case in zip(states, radii, strict=True)]
    theirs = pickle.loads(in_toqito("-W", "error::RuntimeWarning", "-c", EVALUATE, input=pickle.dumps(calls)))
    for (_, case, _), value in zip(calls, theirs, strict=True):
        found = smi.certify_smooth_max_mutual_information(*case)
        assert found.lower <= value <= found.upper + 1e-6


@pytest.mark.parametrize("seed", [15, 55])
def test_it_closes_where_the_lower_end_only_creeps(in_toqito, seed):
    rho = random_state(np.random.default_rng(seed), (2, 3), rank=3, decay=0.3)
    calls = [("smooth_max_mutual_information", (rho, 0.2, 2), {})]
    (value,) = pickle.loads(in_toqito("-W", "error::RuntimeWarning", "-c", EVALUATE, input=pickle.dumps(calls)))
    assert value == pytest.approx(smi.smooth_max_mutual_information(rho, 0.2, 2), abs=1e-6)


@pytest.mark.usefixtures("renyi_terms_only")
def test_its_values_are_those_of_the_package(in_toqito, rng):
    pair = 0.9 * toqito.states.isotropic(2, 1) + 0.1 * random_state(rng, 4)
    singular = embedded(rng, random_state(rng, (2, 2), rank=2), (2, 2), (3, 4))
    states = [(pair, 2), (random_state(rng, (2, 3), rank=3, decay=0.3), 2), (singular, 3)]
    cases = [(rho, epsilon, dim) for rho, dim in states for epsilon in (0, 0.01, 0.2)]
    unsharp = [np.diag([0.95, 0.1]), np.diag([0.05, 0.9])]
    keys = [{"copies": 10**3}, {"copies": 10**9}, {"copies": 10**5, "measurement": unsharp}]
    calls = [
        (name, case, {})
        for name in ("smooth_max_mutual_information", "hypothesis_testing_mutual_information")
        for case in cases
    ]
    calls += [("one_shot_distillable_key_bound", (pair, 1e-6), options) for options in keys]
    calls.append(("one_shot_distillable_key_bound", (pair, 0.3), {}))
    theirs = iter(pickle.loads(in_toqito("-W", "error::RuntimeWarning", "-c", EVALUATE, input=pickle.dumps(calls))))

    for case in cases:
        found = smi.certify_smooth_max_mutual_information(*case)
        assert found.lower <= next(theirs) <= found.upper + 1e-6
    for case in cases:
        assert next(theirs) == pytest.approx(smi.hypothesis_testing_mutual_information(*case), abs=1e-9)
    for options in keys:
        assert next(theirs) == pytest.approx(smi.one_shot_distillable_key_bound(pair, 1e-6, **options), abs=0.01)
    assert -0.1 <= next(theirs) - smi.one_shot_distillable_key_bound(pair, 0.3) <= 1e-4


@pytest.mark.parametrize(("light", "exact"), [(1e-2, 76204.390), (1e-6, -105.527)])
@pytest.mark.usefixtures("renyi_terms_only")
def test_neither_key_exceeds_the_formula_on_an_uneven_pure_state(in_toqito, light, exact):
    """Eve is trivial, so the best bound was found from Σ p^(1 + d) alone, in 50 digits.

    A matrix also has eigenvalues of 1e-16. Each code gives its own to Eve, so there either may be the lower.
    """
    ket = np.sqrt([1 - light, 0, 0, light])
    calls = [("one_shot_distillable_key_bound", (rho, 1e-10), {"copies": 10**6}) for rho in (ket, np.outer(ket, ket))]
    theirs = pickle.loads(in_toqito("-c", EVALUATE, input=pickle.dumps(calls)))
    ours = [smi.one_shot_distillable_key_bound(*case, **options) for _, case, options in calls]
    assert ours[0] == pytest.approx(exact, abs=1e-3) and all(exact - 130 < key < exact + 1e-3 for key in theirs + ours)
