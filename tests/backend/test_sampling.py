import subprocess
import sys
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.backend import compiled, sampler
from bayes_reserve.backend.attempts import first_attempt, next_attempt
from bayes_reserve.backend.diagnostics import Convergence
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.linear import block_product, pack
from bayes_reserve.backend.nuts import Attempt, Sampling
from bayes_reserve.backend.sampler import thinned
from bayes_reserve.backend.traces import STATS, join
from bayes_reserve.regression.laplace import RootHazard, RootScale
from tests.helpers import QUICK, assert_gradient, book


def test_the_kernels_gradients_match_finite_differences(claims):
    assert_gradient(br.Model.load("marked-poisson"), claims, "arrivals")


def test_a_refit_at_another_date_compiles_nothing(fit, claims):
    before = len(compiled._COMPILED)
    earlier = fit.model.fit(claims.as_of("2022-03-31"), **QUICK)
    assert len(compiled._COMPILED) == before
    assert earlier.idata["posterior"].sizes["accident_period"] < fit.idata["posterior"].sizes["accident_period"]


def test_the_diagnostics_are_those_that_arviz_finds_over_all_parameters(fit):
    named = fit.idata["posterior"].to_dataset()
    assert fit.diagnostics["max_r_hat"] == pytest.approx(float(az.rhat(named).max().to_array().max()), abs=0.002)
    assert fit.diagnostics["min_ess"] == pytest.approx(float(az.ess(named).min().to_array().min()), rel=0.05)
    tails = az.ess(named, method="tail", prob=(0.05, 0.95))
    assert fit.diagnostics["min_tail_ess"] == pytest.approx(float(tails.min().to_array().min()), rel=0.05)


@pytest.mark.parametrize(
    ("doublings", "target", "r_hat", "ess", "divergences", "then"),
    [
        (3, 0.72, 1.005, 900, 0, None),
        (3, 0.72, 1.02, 900, 0, (10, 0.8)),
        (3, 0.72, 1.005, 300, 0, (10, 0.8)),
        (3, 0.72, 1.005, 900, 1, (10, 0.8)),
        (3, 0.72, 1.005, 900, 40, (10, 0.95)),
        (3, 0.8, 1.005, 900, 1, (10, 0.95)),
        (3, 0.8, 1.005, 900, 9, (10, 0.95)),
        (10, 0.8, 1.02, 900, 0, (10, 0.95)),
        (10, 0.95, 1.005, 900, 9, (10, 0.99)),
        (10, 0.99, 1.005, 900, 9, None),
    ],
)
def test_a_part_in_trouble_is_sampled_again_with_more_care(doublings, target, r_hat, ess, divergences, then):
    asked = Sampling(1000, 200, 4, 0.8, "nutpie", False)
    last = Attempt(replace(asked, target_accept=target), doublings)
    again = next_attempt(asked, last, Convergence(r_hat, "", ess, "", divergences, 4000))
    assert (again and (again.max_tree_depth, again.settings.target_accept)) == then


def test_only_the_default_tuning_of_a_large_part_is_halved_and_only_at_first():
    asked = Sampling(1000, 200, 4, 0.8, "nutpie", False)
    first = first_attempt(asked, 300, is_skewed=True)
    assert [each.settings.tune for each in (first, first_attempt(asked, 300), first_attempt(asked, 99))] == [
        100,
        100,
        200,
    ]
    assert first_attempt(replace(asked, tune=500), 300, is_skewed=True).settings.tune == 500
    assert next_attempt(asked, first, Convergence(1.02, "", 900, "", 0, 4000)).settings == asked


def test_chains_that_still_disagree_run_once_for_longer_and_are_thinned():
    asked, apart = Sampling(1000, 200, 4, 0.8, "nutpie", False), Convergence(1.02, "", 900, "", 0, 4000)
    longer = next_attempt(asked, Attempt(replace(asked, target_accept=0.95)), apart)
    assert (longer.settings.draws, longer.settings.target_accept) == (3000, 0.95)
    assert next_attempt(asked, longer, apart) is None

    drawn = np.arange(12).reshape(2, 6)
    (values,), kept = thinned(([drawn], xr.Dataset({"diverging": (("chain", "draw"), drawn == 5)})), 2)
    assert values.tolist() == [[0, 3], [6, 9]]
    assert kept["diverging"].values.tolist() == [[False, True], [False, False]]


def test_the_scales_transform_keeps_their_gamma_prior():
    with pm.Model() as model:
        scale = pm.Gamma("scale", 2, 30, default_transform=RootScale())
    value = model.value_vars[0]
    both = pytensor.function([value], [model.logp(), *model.replace_rvs_by_values([scale])], mode="FAST_COMPILE")
    grid = np.linspace(-3, 6, 901)
    logp, scales = np.array([both(x) for x in grid]).T
    below = integrate.cumulative_trapezoid(np.exp(logp), grid, initial=0)
    assert below == pytest.approx(stats.gamma.cdf(scales, 2, scale=1 / 30), abs=1e-4)
    assert RootScale().forward(scales, 1 / 30).eval(mode="FAST_COMPILE") == pytest.approx(grid, abs=1e-6)


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (1, 50_000), (50_000, 1), (30, 20)])
def test_a_probabilitys_transform_keeps_its_beta_prior(alpha, beta):
    transform = RootHazard(np.array([alpha / (alpha + beta)]))
    with pm.Model() as model:
        chance = pm.Beta("chance", alpha, beta, shape=1, default_transform=transform)
    value = model.value_vars[0]
    outputs = [model.logp(), model.replace_rvs_by_values([chance])[0][0]]
    both = pytensor.function([value], outputs, mode="FAST_COMPILE")
    grid = np.linspace(-2, 5, 1401)
    logp, chances = np.array([both([x]) for x in grid]).T
    below = integrate.cumulative_trapezoid(np.exp(logp), grid, initial=0)
    assert below == pytest.approx((stats.beta.sf if alpha > beta else stats.beta.cdf)(chances, alpha, beta), abs=1e-4)
    assert transform.forward(chances[600:601]).eval(mode="FAST_COMPILE") == pytest.approx(grid[600])


@pytest.mark.parametrize("name_of", [lambda form: form, compiled.fingerprint], ids=["in memory", "on disk"])
def test_graphs_that_differ_in_a_constant_an_operation_or_a_kernel_are_not_confused(name_of):
    def name(mu=1.5, link=pm.math.exp, transposed=False):
        with pm.Model() as model:
            x, blocks = pm.Normal("x", mu, shape=2), map(pm.Data, "ab", pack([np.ones((2, 2))]).values())
            pm.Potential("more", link(block_product(x, *blocks, transposed=transposed)).sum())
        return name_of(compiled._form(model.logp(), model.value_vars)[0])

    assert name() == name()
    assert len({name(), name(mu=2.5), name(link=pm.math.sin), name(transposed=True)}) == 4


def test_a_new_process_loads_compiled_code_without_building_its_graph_and_gets_the_same_draws(fit, tmp_path):
    """In this process the kernels have also run alone, and their copies must not stand in for the density's."""
    book().to_csv(tmp_path / "ledger.csv", index=False)
    script = (
        "import bayes_reserve as br; from bayes_reserve.backend.internals import native;"
        "del native._numba_function;"
        "claims = br.read_claims('ledger.csv', valuation_date='2022-06-30');"
        f"br.Model.load('marked-poisson').fit(claims, **{QUICK}).save('fit.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    here = fit.model.fit(br.read_claims(tmp_path / "ledger.csv", valuation_date="2022-06-30"), **QUICK)
    xr.testing.assert_equal(br.load_fit(tmp_path / "fit.nc").idata["posterior"], here.idata["posterior"])


@pytest.mark.parametrize(
    ("trouble", "words"), [("none", []), ("apart", ["disagree", "ESS"]), ("diverged", ["diverged in 3"])]
)
def test_sampling_trouble_is_put_in_plain_words(trouble, words):
    draws = np.random.default_rng(0).normal(size=(4, 1000)) + (trouble == "apart") * np.arange(4)[:, None]
    diverging = np.arange(4000).reshape(4, 1000) < 3 * (trouble == "diverged")
    groups = {"posterior": {"x": draws}, "sample_stats": {"diverging": diverging}}
    tree = xr.DataTree.from_dict(
        {g: xr.Dataset({k: (("chain", "draw"), v) for k, v in d.items()}) for g, d in groups.items()}
    )
    messages = Convergence.of(tree).warnings()
    assert len(messages) == len(words)
    assert all(word in message for word, message in zip(words, messages, strict=True))


@pytest.mark.parametrize("shape", [(4, 200), (2, 51), (1, 60), (2, 5)])
def test_r_hat_and_ess_are_exactly_arvizs_with_ties_and_stuck_chains(shape):
    rng = np.random.default_rng(0)
    chain = np.arange(shape[0])[:, None]
    tied, wider = rng.normal(size=shape).cumsum(1).round(), rng.normal(size=shape) * (1 + 3 * chain)
    for draws in (tied, wider, np.where(chain == 0, wider, 0.5)):
        found = Convergence.of(az.from_dict({"posterior": {"x": draws}}))
        assert found.max_r_hat == pytest.approx(np.nan_to_num(az.rhat(draws), nan=np.inf), rel=1e-10)
        assert found.min_ess == pytest.approx(az.ess(draws), rel=1e-10)


def test_parts_that_are_built_while_the_first_runs_get_the_same_draws():
    counts = np.array([3, 5, 4, 8])

    def part(name):
        return {name: Graph({}).add(lambda _: pm.Poisson(f"{name}_n", pm.Gamma(name, 2, 1), observed=counts))}

    asked = Sampling(50, 50, 1, 0.8, "nutpie", False)
    together = sampler.sample(part("a") | part("b"), asked, 1)
    in_turn = sampler.sample(part("a"), asked, 1, map(part, "b"))
    assert set(in_turn.idata["posterior"].data_vars) == {"a", "b"}
    xr.testing.assert_equal(in_turn.idata["posterior"].to_dataset(), together.idata["posterior"].to_dataset())


def test_slow_tails_are_found_among_many_parameters_whose_bulk_mixes_well():
    rng = np.random.default_rng(0)
    slow = rng.normal(size=(4, 1000)) * np.where(np.arange(1000) % 500 < 80, 20, 1)
    posterior = {"many": rng.normal(size=(4, 1000, 200)), "slow": slow}
    found = Convergence.of(az.from_dict({"posterior": posterior}))
    assert found.min_ess > 400 > found.min_tail_ess and found.worst_tail_ess == "slow"
    assert "tail ESS" in found.warnings()[-1]

    asked = Sampling(1000, 200, 4, 0.8, "nutpie", False)
    again = next_attempt(asked, first_attempt(asked, 150), replace(found, max_r_hat=1.0))
    assert (again.settings, again.max_tree_depth) == (asked, 10)


def test_each_attempt_is_recorded_with_the_settings_that_it_had(monkeypatch):
    """Steps of a chain that aims to accept a tenth are too long, and diverge."""
    asked = Sampling(200, 100, 2, 0.8, "nutpie", False)
    monkeypatch.setattr(sampler, "first_attempt", lambda *_: Attempt(replace(asked, target_accept=0.1), 4, "hasty"))
    graph = Graph({}).add(lambda graph: pm.Poisson("counts", pm.Gamma("rate", 2, 1), observed=np.array([3, 5, 4, 8])))
    first, second = sampler.sample({"part": graph}, asked, 1).attempts
    assert (first.kept, first.target_accept, first.max_tree_depth, first.tune) == (False, 0.1, 4, 100)
    assert (second.kept, second.target_accept, second.max_tree_depth, second.tune) == (True, 0.95, 10, 200)
    assert first.divergences > second.divergences == 0 and second.reason == "divergences"


def test_the_table_of_attempts_is_stored_with_the_fit(fit, tmp_path):
    kept = fit.sampling.query("kept").droplevel("attempt")
    steps = fit.idata["sample_stats"]["n_steps_by_part"].mean(["chain", "draw"]).to_series()
    assert kept["steps_per_draw"].to_dict() == pytest.approx(steps.to_dict())
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(br.load_fit(tmp_path / "fit.nc").sampling, fit.sampling)


def test_the_energy_is_that_of_the_part_that_explores_it_worst():
    noise = np.random.default_rng(0).normal(size=(2, 100))

    def part(name, energy):
        stats = xr.Dataset(dict.fromkeys(STATS, (("chain", "draw"), energy)))
        posterior = xr.Dataset({name: stats["lp"]}, {"chain": range(2), "draw": range(100)})
        return {
            "posterior": posterior,
            "sample_stats": stats,
            "observed_data": xr.Dataset(),
            "constant_data": xr.Dataset(),
        }

    stats = join({"good": part("a", 100 * noise), "bad": part("b", noise.cumsum(1))})["sample_stats"]
    assert stats["energy"].attrs["part"] == "bad" and (stats["energy"] == noise.cumsum(1)).all()
    assert (stats["energy_by_part"].sel(part="good") == 100 * noise).all()
