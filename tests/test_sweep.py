"""`sweep`: its physics, its seeds, its settings and its command line."""

import argparse
import ast
import json
import signal

import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import kwant_paracrystal as kp
from kwant_paracrystal._cli import sweep as command
from kwant_paracrystal._ensembles import measurement
from kwant_paracrystal._sample import layout

ALL = ["chern", "dos", "sigma_xy", "sigma_xx"]
SMALL = {
    "size": 20,
    "epsilon": 0.1,
    "phi": 0.1,
    "energy": -3,
    "num_samples": 2,
    "seed": 4,
    "num_moments": 48,
    "num_vectors": 8,
    "margin": 5,
}


def small(**options):
    return kp.sweep(**SMALL | options)


def stream(*key):
    return np.random.default_rng(np.random.SeedSequence(SMALL["seed"], spawn_key=key))


def dense_marker(sample, energy):
    with threadpoolctl.threadpool_limits(1):
        energies, states = np.linalg.eigh(sample.hamiltonian.toarray())
        filled = states[:, energies < energy]
        p, (x, y) = filled @ filled.conj().T, sample.positions.T
        return 4 * np.pi * np.diag((p * x) @ (p * y) @ p).imag


def test_plateaus_have_their_integers_on_every_axis():
    result = kp.sweep(
        size=32,
        epsilon=0.1,
        phi=[0.1, -0.1],
        energy=[-5, -3, -1.9, 3],
        observables=ALL,
        num_moments=192,
        num_vectors=96,
        num_samples=1,
        seed=0,
    )
    expected = np.outer([1, -1], [0, 1, 2, -1])[None]
    np.testing.assert_allclose(result.chern, expected, atol=0.02)
    np.testing.assert_allclose(result.sigma_xy, expected, rtol=0.1, atol=1e-3)
    np.testing.assert_allclose(result.sigma_xx, 0, atol=0.05)
    assert (abs(result.chern - expected) <= 4 * result.chern_error + 1e-9).all()
    for name in ALL:
        assert result[name].dims == ("epsilon", "phi", "energy")
        assert result[f"{name}_samples"].dims == ("sample", *result[name].dims)
        assert np.isfinite(result[f"{name}_error"]).all()
    assert all(
        result[name].attrs["units"] for name in result.variables.keys() - {"sample"}
    )


@pytest.mark.parametrize(
    ("lattice", "model", "options"),
    [
        ({}, {}, {"energy_resolution": 0.2, "num_moments": None}),
        (
            {"displacement": "radial", "norbs": 2},
            {"t": -2, "onsite": np.diag([0.5, 1]), "gauge": "landau"},
            {"num_moments": 40, "num_vectors": 3, "precision": "single"},
        ),
        (
            {},
            {"t": lambda r: 1 / r, "onsite": lambda s, v: v, "params": {"v": 0.3}},
            {"num_moments": 32, "bounds": (-6, 6)},
        ),
    ],
)
def test_a_sample_is_the_direct_calculation(lattice, model, options):
    energy, grid = [-3, -1], {"epsilon": [0.2, 0.1], "phi": [0.12, 0.1]}
    result = small(
        **lattice | model | options | grid,
        size=(20, 22),
        energy=energy,
        observables=ALL,
        temperature=0.1,
    )
    lat = kp.Paracrystal((20, 22), 0.1, rng=stream(1), **lattice)
    sample = kp.hofstadter_sample(lat, 0.12, **model)
    options = {"where": kp.bulk(sample, 5), "num_vectors": 8} | options
    expected = [
        kp.chern_number(sample, energy, rng=stream(1, 0), temperature=0.1, **options)[
            0
        ],
        kp.dos(sample, rng=stream(1, 1), **options)(energy),
        *(
            kp.conductivity(
                sample, "x", beta, energy=energy, rng=stream(1, k), **options
            )(energy, 0.1)
            for k, beta in [(2, "y"), (3, "x")]
        ),
    ]
    found = result.sel(sample=1, epsilon=0.1, phi=0.12)
    for name, values in zip(ALL, expected, strict=True):
        np.testing.assert_allclose(found[f"{name}_samples"], values, rtol=1e-12)


def test_bonds_are_chosen_on_each_lattice():
    result = small(epsilon=0.25, observables="dos", margin=None, bonds={"nearest": 4})
    lat = kp.Paracrystal(20, 0.25, rng=stream(1))
    sample = kp.hofstadter_sample(lat, 0.1, bonds=lat.neighbors(nearest=4))
    expected = kp.dos(sample, rng=stream(1, 1), num_moments=48, num_vectors=8)(-3)
    assert result.dos_samples[1].item() == pytest.approx(expected, rel=1e-12)


def test_the_papers_estimator_is_the_mean_marker_per_site():
    options = {"size": 22, "epsilon": 0.2, "margin": 8, "num_moments": 300}
    result = small(**options, estimator="per_site", num_samples=1)
    sample = kp.hofstadter_sample(kp.Paracrystal(22, 0.2, rng=stream(0)), 0.1)
    marker = dense_marker(sample, -3)[kp.bulk(sample, 8)]
    assert len(marker) < 100  # so all are taken
    assert result.chern.item() == pytest.approx(marker.mean(), abs=2e-3)
    assert abs(result.chern.item() - 1) < 2 * result.chern_error.item() < 0.3
    one = small(**options, estimator="per_site", num_samples=1, num_sites=1)
    assert abs(marker - one.chern.item()).min() < 2e-3
    assert one.chern.item() != result.chern.item()


def test_the_papers_estimator_finds_the_bulk_by_itself():
    options = {"size": 30, "margin": None, "num_moments": 160, "num_sites": 16}
    result = small(**options, estimator="per_site")
    assert result.chern.item() == pytest.approx(1, abs=0.06)


def test_one_sample_has_the_observables_own_error():
    result = small(observables=ALL, num_samples=1)
    sample = kp.hofstadter_sample(kp.Paracrystal(20, 0.1, rng=stream(0)), 0.1)
    options = {"where": kp.bulk(sample, 5), "num_moments": 48, "num_vectors": 8}
    error = kp.chern_number(sample, -3, rng=stream(0, 0), **options).error
    assert result.chern_error.item() == pytest.approx(error, rel=1e-12)
    assert all(result[name].item() > 0 for name in result if name.endswith("_error"))


def test_with_one_vector_the_scatter_gives_the_error():
    result = small(observables="dos", num_vectors=1, num_samples=3)
    scatter = result.dos_samples.values.std(ddof=1)
    assert result.dos_noise.item() == pytest.approx(scatter / 3**0.5)
    assert np.isfinite(result.dos_error)
    assert np.isinf(result.dos_method_error)


def test_the_error_of_a_sweep_keeps_the_bias_of_a_blunt_expansion():
    options = {"size": 24, "epsilon": 0.2, "energy": [-2.15, -1.25], "margin": None}
    result = small(**options, kernel="jackson", num_moments=128, num_samples=12)
    miss = abs(result.chern - [2, 3])
    assert (miss > 2 * result.chern_standard_error).all()
    assert (miss < 2 * result.chern_error).all()


def test_a_tolerance_reaches_each_lattice():
    free = {"num_moments": None, "num_vectors": None, "margin": None, "size": 30}
    result = small(**free, tolerance=0.02, num_samples=1)
    sample = kp.hofstadter_sample(kp.Paracrystal(30, 0.1, rng=stream(0)), 0.1)
    found = kp.chern_number(sample, -3, tolerance=0.02, rng=stream(0, 0))
    assert result.chern.item() == pytest.approx(found.value, rel=1e-12)
    assert result.chern_bias.item() == pytest.approx(found.bias, rel=1e-12)


@pytest.mark.parametrize(
    ("size", "periodic", "layers"),
    [
        ((10, 20), True, 1),
        (20, (False, True), 1),
        ((10, 10, 3), (True, True, False), 3),
    ],
)
def test_tori_cylinders_and_stacks(size, periodic, layers):
    def weak_along_z(a, b):
        return 0.05 if list(a.tag)[2:] != list(b.tag)[2:] else 1

    options = {"size": size, "periodic": periodic, "margin": None, "num_moments": 96}
    result = small(**options, t=weak_along_z, num_vectors=300, num_samples=1)
    assert result.chern.item() == pytest.approx(layers, rel=0.02)


def test_a_flux_that_does_not_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.delattr(measurement.Measurement, "__call__")
    with pytest.raises(ValueError, match=r"0\.123 does not fit.*0\.1225 or 0\.125"):
        small(periodic=True, phi=[0.1, 0.123])


def test_magnetization_and_localization_length_are_the_direct_calculations():
    shape = {"size": (300, 8), "periodic": (False, True)}
    names = ["magnetization", "localization_length"]
    result = small(**shape, energy=-3.6, observables=names, temperature=0.2)
    lat = kp.Paracrystal(epsilon=0.1, rng=stream(1), **shape)
    sample = kp.hofstadter_sample(lat, 0.1)
    options = {"where": kp.bulk(sample, 5), "num_moments": 48, "num_vectors": 8}
    found = [
        kp.magnetization(sample, -3.6, temperature=0.2, rng=stream(1, 6), **options),
        kp.localization_length(sample, -3.6),
    ]
    for name, expected in zip(names, found, strict=True):
        assert result[f"{name}_samples"][1] == pytest.approx(expected.value, rel=1e-9)


def test_the_shares_of_the_phases_count_the_lattices():
    energy, names = [-3.9, -3.42, -3], ["localizer", "bott"]
    options = {"size": 10, "periodic": True, "epsilon": 0.2, "margin": None}
    result = small(**options, energy=energy, observables=names, num_samples=12)
    lattices = [
        kp.Paracrystal(10, 0.2, periodic=True, rng=stream(k)) for k in range(12)
    ]
    bott = [kp.bott_index(kp.hofstadter_sample(lat, 0.1), energy) for lat in lattices]
    share = result.bott_share.sel(phase=1).values.ravel()
    np.testing.assert_allclose(share, np.mean(np.equal(bott, 1), axis=0))
    assert share[0] == 0 < share[1] < 1 == share[2]
    np.testing.assert_allclose(result.localizer_share.sum("phase"), 1)
    assert result.localizer.values.ravel()[[0, 2]].tolist() == [0, 1]
    assert (result.localizer_gap > 0).all()


def test_a_label_names_the_functions_of_a_sweep(tmp_path):
    options = {"observables": "dos", "store": tmp_path / "run.nc"}
    first = small(**options, t=lambda r: 1 / r, onsite=lambda site: 0.1)
    options |= {"t": lambda r: r**-1, "onsite": lambda site: 1 / 10, "num_samples": 3}
    with pytest.raises(ValueError, match="pass label=") as refusal:
        small(**options)
    label = ast.literal_eval(str(refusal.value).partition("label=")[2][:-1])
    for _ in range(2):
        extended = small(**options, label=label)
    np.testing.assert_array_equal(extended.dos_samples[:2], first.dos_samples)
    with pytest.raises(ValueError, match="now is 'other'"):
        small(**options, label="other")


def test_a_sample_depends_on_no_other_point_observable_or_thread():
    grid = {"epsilon": [0.2, 0.1], "phi": [0.05, 0.1]}
    wide = small(**grid, observables=["dos", "chern"], num_samples=3, num_threads=3)
    for name in ("dos", "chern"):
        alone = small(observables=name, num_threads=1)[f"{name}_samples"]
        xr.testing.assert_identical(wide[alone.name].sel(alone.coords), alone)


def test_each_lattice_is_triangulated_once(monkeypatch):
    calls, find = [], layout.find_outline
    monkeypatch.setattr(layout, "find_outline", lambda *a: calls.append(1) or find(*a))
    small(phi=[0.08, 0.1, 0.12], num_threads=1, seed=44)
    assert len(calls) == SMALL["num_samples"]


def test_the_attributes_repeat_the_run_from_a_file(tmp_path):
    options = {"size": (20, 21), "seed": None, "bonds": {"n": 1}, "bounds": (-5, 5)}
    result = small(**options, t=np.float32(1), store=tmp_path / "run.nc")
    saved = xr.load_dataset(tmp_path / "run.nc")
    xr.testing.assert_identical(saved, result)
    assert (saved.attrs["num_moments"], saved.attrs["gauge"]) == (48, "symmetric")
    xr.testing.assert_identical(kp.sweep(**json.loads(saved.attrs["settings"])), result)


def test_a_store_resumes_in_the_middle_of_a_sample(tmp_path):
    calls = []

    def onsite(site, phi):
        if not any(site.tag):
            calls.append(phi)
            if len(calls) == 5:
                raise ArithmeticError
        return 0

    options = {"phi": [0.1, 0.2, 0.3], "observables": "dos", "num_threads": 1}
    options |= {"onsite": onsite, "store": tmp_path / "run.nc"}
    with pytest.raises(ArithmeticError, match=r"sample 1, epsilon = 0.1, phi = 0.2"):
        small(**options)
    assert xr.load_dataset(tmp_path / "run.nc").sizes["sample"] == 1
    result = small(**options)
    assert calls[5:] == [0.2, 0.3]
    xr.testing.assert_identical(result, small(**options | {"store": None}))


def test_every_change_of_a_setting_is_refused_by_name(tmp_path):
    store = tmp_path / "run.nc"
    base = {"onsite": np.zeros((20, 20)), "t": lambda r: 1 / r, "store": store}
    base |= {"observables": ["chern", "dos"]}
    first, before = small(**base), store.read_bytes()
    changes = {
        "size": 21,
        "epsilon": 0.2,
        "phi": [0.1, 0.2],
        "energy": -3 + 1e-12,
        "observables": "dos",
        "seed": 5,
        "displacement": "radial",
        "norbs": 2,
        "t": lambda r: 2 / r,
        "onsite": np.eye(20),
        "bonds": {"nearest": 4},
        "gauge": "landau",
        "params": {"v": 1j},
        "num_moments": 49,
        "energy_resolution": 0.1,
        "bounds": (-9, 9),
        "precision": "single",
        "num_vectors": 5,
        "margin": 4,
        "temperature": 0.1,
        "estimator": "per_site",
        "tolerance": 0.1,
        "kernel": "jackson",
        "per": "volume",
    }
    for name, value in changes.items():
        with pytest.raises(ValueError, match=f"different settings: {name} was"):
            small(**base | {name: value})
    same = {"size": (20, 20), "phi": np.array([0.1]), "observables": ("dos", "chern")}
    xr.testing.assert_identical(small(**base | same), first)
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"size": [20, 30, 40, 50]}, ValueError),
        ({"tolerance": 0.1, "observables": "dos"}, ValueError),
        ({"kappa": 0.1}, ValueError),
        ({"per": "site"}, ValueError),
        ({"label": 4}, TypeError),
        ({"estimator": "per_site", "size": (6, 6, 6)}, ValueError),
        ({"energy": range(10**10)}, MemoryError),
        ({"epsilon": np.arange(10**5), "phi": np.arange(10**5)}, MemoryError),
        ({"size": "20"}, TypeError),
        ({"size": 10**6}, MemoryError),
        ({"epsilon": [0.1, -0.1]}, ValueError),
        ({"phi": []}, ValueError),
        ({"phi": [0.1, 0.1]}, ValueError),
        ({"phi": "0.1"}, TypeError),
        ({"energy": [[1, 2]]}, ValueError),
        ({"energy": np.nan}, ValueError),
        ({"observables": "hall"}, ValueError),
        ({"observables": []}, ValueError),
        ({"observables": None}, TypeError),
        ({"gauge": "coulomb"}, ValueError),
        ({"params": {"phi": 0.1}}, ValueError),
        ({"margin": 30}, ValueError),
        ({"temperature": -1}, ValueError),
        ({"estimator": "paper"}, ValueError),
        ({"num_sites": 10}, ValueError),
        ({"num_sites": 999, "estimator": "per_site"}, ValueError),
        ({"target_error": {"dos": 0.1}}, ValueError),
    ],
)
def test_bad_input_is_named_and_leaves_no_store(options, error, tmp_path):
    with pytest.raises(error, match=next(iter(options))):
        small(**options, store=tmp_path / "run.nc")
    assert not list(tmp_path.iterdir())


def run_command(words, store):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser.add_subparsers().add_parser("sweep"))
    common = "sweep --size 20 --epsilon 0.1 --num-moments 48 --margin 5 --seed 4"
    common += " --num-vectors 8"
    words = [*common.split(), *words.split(), "--store", str(store)]
    command.run(parser.parse_args(words))


def test_the_command_reads_ranges_and_fractions_and_extends(tmp_path, capsys):
    store, words = tmp_path / "007", "--phi -1/10 1e-1 --energy -3:-1:3 −.5"
    run_command(f"{words} --num-samples 1", store)
    run_command(f"{words} --num-samples 2", store)
    expected = small(phi=[-0.1, 0.1], energy=[-3, -2, -1, -0.5])
    xr.testing.assert_identical(xr.load_dataset(store), expected)
    point = expected.isel(phi=-1, energy=-1)
    last = str(kp.Estimate(point.chern.item(), point.chern_error.item()))
    last = last.replace("±", "+/-")
    assert capsys.readouterr().out.endswith(f"{last}\nSaved in {store}\n")


def test_the_command_summarises_a_large_grid(tmp_path, capsys):
    words = "--phi 0.1 --energy -4:0:81 --observables dos --num-samples 2"
    run_command(words, tmp_path / "run.nc")
    assert "dos: median error" in capsys.readouterr().out


@pytest.mark.parametrize("text", ["0,1", "1/0", "nan", "0:1", "0:1:0.1", "0:1:1"])
def test_the_command_names_a_bad_number(text, tmp_path, capsys):
    with pytest.raises(SystemExit):
        run_command(f"--phi {text} --energy 0 --num-samples 1", tmp_path / "run.nc")
    assert f"--phi: {text!r} is not a" in capsys.readouterr().err


def test_the_command_takes_a_periodic_3d_size(tmp_path):
    words = "--size 12 5 4 --periodic y z --phi 0.1 --energy -3 --num-samples 1"
    run_command(f"{words} --observables dos --margin 2", tmp_path / "run.nc")
    options = {"size": (12, 5, 4), "periodic": (False, True, True), "margin": 2}
    expected = small(**options, observables="dos", num_samples=1)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), expected)


def test_the_command_refuses_a_huge_range_before_making_it(tmp_path):
    words = "--phi 0.1 --energy -4:0:10000000000 --num-samples 1"
    with pytest.raises(MemoryError, match=r"10,000,000,000 energy.*coarser grid"):
        run_command(words, tmp_path / "run.nc")


def test_sigterm_leaves_a_store_that_opens(tmp_path, monkeypatch):
    measure, before = measurement.Measurement.__call__, signal.getsignal(signal.SIGTERM)

    def until_third(self, seed, index, *point):
        if index == 2:
            assert signal.getsignal(signal.SIGTERM) != before  # or it ends the tests
            signal.raise_signal(signal.SIGTERM)
        return measure(self, seed, index, *point)

    monkeypatch.setattr(measurement.Measurement, "__call__", until_third)
    words = "--phi 0.1 --energy -3 --num-samples 9 --num-threads 1"
    with pytest.raises(KeyboardInterrupt, match="2 finished tasks are kept"):
        run_command(words, tmp_path / "run.nc")
    assert signal.getsignal(signal.SIGTERM) == before
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), small())
