"""Certificates as files: round trips, false claims, damage and failed saves."""

import io
import os
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from samples import arrays_of, bipartite_states, ising_ground_state, random_ket, random_state
from toqito.states import isotropic

import toqito_smi as smi
from toqito_smi import certify_smooth_max_mutual_information as certify


@pytest.fixture(scope="module")
def results():
    rho = isotropic(2, 0.9)
    return [
        certify(rho, 0.1),
        certify([0.6, 0, 0, 0.8], 0.1),
        smi.distillable_key_bounds(isotropic(2, 0.7), 1e-6, copies=10**6),
        certify(np.diag([0.5, 0.1, 0.1, 0.3]), 0.1),
        smi.certify(smi.smooth_conditional_min_entropy, rho, 0.1, copies=10**6),
        smi.certify(smi.hypothesis_testing_relative_entropy, rho, np.eye(4), 0.1),
        smi.certify(smi.smooth_private_information, rho, 0.1, 0.1),
        smi.certify(smi.channel_smooth_max_information, 2 * rho, 0.1, solver="cvxopt"),
    ]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "a proof, lissée"


def write_arrays(path, arrays):
    with path.open("wb") as stream:
        np.savez(stream, **{name: array for name, array in arrays.items() if array is not None})


def rewritten(result, path, **changes):
    write_arrays(path, arrays_of(result, path) | changes)


def test_round_trips(results, path):
    for result, form in zip(results[:3], (str, os.fspath, lambda path: path), strict=True):
        result.save(form(path))
        loaded = smi.load_certificate(form(path))
        assert type(loaded) is type(result) and str(loaded) == str(result) and loaded.verify()
        assert (loaded.lower, loaded.upper, loaded.dim) == (result.lower, result.upper, result.dim)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("dim", [(128, 128), (64, 128, 2)])
def test_a_spin_chain_makes_a_small_file(path, dim):
    ket = ising_ground_state(14)
    certify(ket, 0.05, dim).save(path)
    loaded = smi.load_certificate(path)
    assert path.stat().st_size < 5e6 and loaded.verify() and loaded.verify(rigorous=True)
    assert loaded.distance_to(ket) < 1e-13 and loaded.distance_to(ising_ground_state(14, 1.001)) > 1e-4


@pytest.mark.parametrize("change", [{"lower": 1e-9}, {"upper": -1e-9}, {"epsilon": 1e-9}, {"epsilon": -1e-6}])
def test_false_claims_fail_both_checks(results, path, change):
    for result in results[:2]:
        replace(result, **{name: getattr(result, name) + shift for name, shift in change.items()}).save(path)
        loaded = smi.load_certificate(path)
        assert not loaded.verify() and not loaded.verify(rigorous=True)


@given(bipartite_states(), strategies.sampled_from([0, 1e-12, 1e-8, 1e-3, 0.1, 0.5, 1]))
def test_the_rigorous_check_accepts_what_is_produced(sample, epsilon):
    assert certify(sample.rho, epsilon, sample.dim).verify(rigorous=True)


def test_a_tiny_radius_is_really_confirmed(rng):
    found = certify(random_state(rng, (2, 3)), 1e-8, 2, tol=1e-10)
    assert found.verify(rigorous=True) and not replace(found, epsilon=0.9e-8, lower=0.0).verify(rigorous=True)


def test_the_rigorous_check_reaches_dimension_64_and_names_its_limit(rng):
    assert certify(random_state(rng, (8, 8)), 0.1).verify(rigorous=True)
    with pytest.raises(ValueError, match="limit of dimension 256"):
        certify(random_ket(rng, (17, 17, 2)), 0, (17, 17, 2)).verify(rigorous=True)


def test_the_rigorous_check_without_its_extra():
    script = "import sys; sys.modules['flint'] = None; import toqito_smi as s; "
    script += (
        "c = s.certify_smooth_max_mutual_information([1, 0, 0, 0], 0.1); assert c.verify(); c.verify(rigorous=True)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "ImportError: `rigorous=True` needs python-flint" in finished.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None}, "some other archive"),
        ({"version": 5}, "has version 5"),
        ({"kind": "poem"}, "unknown kind 'poem'"),
        ({"witness": None}, "lacks `witness`"),
        ({"lower": np.array([None])}, "no plain array"),
        ({"lower": "1.0"}, "must be real"),
        ({"witness": np.zeros((100, 100, 1))}, "above the limit"),
        ({"basis_a": np.ones((1, 30000))}, "more columns than a basis can have"),
    ],
)
def test_foreign_files(results, path, changes, message):
    rewritten(results[0], path, **changes)
    with pytest.raises(ValueError, match=f"{path.name}.*{message}"):
        smi.load_certificate(path)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**6, 10**6, 9), "above the limit"), ((900, 900, 9), "does not hold"), ((True, 2), "no plain array")],
)
def test_declared_sizes_are_not_believed(results, path, shape, message):
    rewritten(results[0], path, state=None)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(path, "a") as file:
        file.writestr("state.npy", header.getvalue())
    with pytest.raises(ValueError, match=f"{path.name}.*{message}"):
        smi.load_certificate(path)


def assert_refused_or_true(path, result):
    try:
        loaded = smi.load_certificate(path)
    except ValueError as error:
        assert path.name in str(error)
    else:
        rigorous = isinstance(loaded, smi.MaxInformationCertificate) and loaded.verify(rigorous=True)
        same = all(
            getattr(loaded, name, 0) == getattr(result, name, 0) for name in ("epsilon", "epsilon_eve", "copies")
        )
        same = same and getattr(getattr(loaded, "_subject", None), "trace", 1) == getattr(
            getattr(result, "_subject", None), "trace", 1
        )
        if (loaded.verify() or rigorous) and same:
            assert loaded.lower <= result.upper and result.lower <= loaded.upper


@given(strategies.integers(0, 2), strategies.integers(0, 2**32), strategies.sampled_from(["cut", "bytes", "member"]))
@settings(max_examples=300)
def test_damaged_bytes(results, path, index, seed, damage):
    rng = np.random.default_rng(seed)

    def spoilt(data):
        array = np.frombuffer(data, np.uint8).copy()
        array[rng.integers(len(array), size=rng.integers(1, 4))] = rng.choice([0, 255, rng.integers(256)])
        return array.tobytes()

    results[index].save(path)
    data = path.read_bytes()
    path.write_bytes(data[: rng.integers(len(data))] if damage == "cut" else spoilt(data))
    if damage == "member":
        with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(path, "w") as target:
            chosen = rng.choice(source.namelist())
            for name in source.namelist():
                target.writestr(name, spoilt(source.read(name)) if name == chosen else source.read(name))
    assert_refused_or_true(path, results[index])


ODD_ARRAYS = [
    lambda a: a[:0],
    lambda a: a[:1],
    lambda a: a[..., :1],
    np.transpose,
    np.negative,
    np.ravel,
    np.zeros_like,
]
ODD_ARRAYS += [lambda a, x=x: a * x for x in (np.nan, 1j, 1e300, 1e-300, 2)]


@pytest.mark.parametrize("index", range(8))
def test_odd_arrays(results, path, index):
    stored = arrays_of(results[index], path)
    numeric = {name: array for name, array in stored.items() if array.dtype.kind != "U"}
    for name, array in numeric.items():
        for change in ODD_ARRAYS:
            with np.errstate(all="ignore"):
                changed = change(np.atleast_1d(array))
            write_arrays(path, stored | {name: changed if array.ndim or changed.size != 1 else changed[0]})
            assert_refused_or_true(path, results[index])


def test_a_failed_save_leaves_the_old_file_whole(results, path, monkeypatch):
    def fail(stream, **_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    results[0].save(path)
    before = path.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match=f"No space.*{path.name}"):
        results[1].save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_bad_paths(results, path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        results[0].save(path.parent / "nowhere" / "proof.npz")
    with pytest.raises(TypeError, match="`path` is 3"):
        smi.load_certificate(3)


def test_very_many_noisy_outcomes_are_refused_before_any_work(results, monkeypatch):
    monkeypatch.setattr("toqito_smi.proof.key.outcomes.roots_of", lambda *_: pytest.fail("it was measured"))
    plain = replace(results[2], steps=(), protocol="hashing", other_measurement=None)
    assert not replace(plain, measurement=np.tile(np.eye(2) / 4096, (4096, 1, 1)), noise=0.1).verify()
