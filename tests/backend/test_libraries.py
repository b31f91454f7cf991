"""The libraries' edge: private parts that fail, caches that are damaged or read-only, and models in plain PyMC."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import sparse

import bayes_reserve as br
from bayes_reserve.backend import compiled, internals, nuts
from bayes_reserve.backend.graph import Graph
from bayes_reserve.backend.internals import hooks, native
from bayes_reserve.backend.sampler import adopt, sample
from bayes_reserve.backend.traces import trace_of

PACKAGE = Path(br.__file__).parent
SETTINGS = nuts.Sampling(draws=300, tune=150, chains=2, target_accept=0.8, nuts_sampler="nutpie", progressbar=False)


def counts(observed=(3, 5, 4, 8)):
    """The rate's posterior is Gamma(2 + the sum, 1 + the number)."""

    def declare(graph):
        pm.Poisson("counts", pm.Gamma("rate", 2, 1), observed=np.array(observed))

    return Graph({}).add(declare)


def assert_rate(sampled, total=20):
    rate = sampled.idata["posterior"]["rate"]
    assert float(rate.mean()) == pytest.approx((2 + total) / 5, rel=0.05)
    assert float(rate.std()) == pytest.approx(np.sqrt(2 + total) / 5, rel=0.2)


def fail(*arguments, **options):
    raise AttributeError("gone in this version")


def python(script, folder, **environment):
    chosen = ("PYTENSOR_FLAGS", "PYTENSORRC", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    inherited = {name: value for name, value in os.environ.items() if name not in chosen}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_data_held_as_constants_never_get_the_compiled_function_of_other_data():
    first, second = (sample({"part": counts(data)}, SETTINGS, 1) for data in [(3, 5, 4, 8), (30, 5, 4, 8)])
    assert_rate(first)
    assert_rate(second, total=47)
    assert second.idata["observed_data"]["counts"].values.tolist() == [30, 5, 4, 8]
    assert [attempt.sampler for attempt in first.attempts + second.attempts] == ["nutpie"] * 2


def test_stored_arrays_are_data_to_the_fast_path_and_constants_to_any_other_compiler():
    def model(size):
        with pm.Model() as made:
            pm.Normal("x", 0, pt.exp(hooks.Stored(np.arange(size, dtype=float))()))
        return made

    small, large = (compiled._form(m.logp(), m.value_vars)[0] for m in (model(2), model(3)))
    assert small == large and small is not None
    stock = model(2).compile_logp(mode="FAST_COMPILE").f.maker.fgraph
    assert not any(isinstance(node.op, hooks.Stored) for node in stock.apply_nodes)


class Doubled(pytensor.graph.Op):
    __props__ = ()
    itypes = otypes = [pt.dvector]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = 2 * inputs[0]

    def pullback(self, inputs, outputs, cotangents):
        return [2 * cotangents[0]]


@pytest.mark.parametrize(
    "term",
    [
        lambda x: Doubled()(x),
        lambda x: pytensor.compile.builders.OpFromGraph([y := pt.dvector()], [Doubled()(y)])(x),
        lambda x: pytensor.wrap_py([pt.dvector], [pt.dvector])(np.sort)(x),
        lambda x: pytensor.sparse.structured_dot(pytensor.sparse.as_sparse(sparse.csr_matrix(np.eye(2))), x[:, None]),
    ],
    ids=["own operation", "own operation within another", "own function", "sparse constant"],
)
def test_a_graph_that_the_key_cannot_describe_is_not_cached(term):
    x = pt.dvector()
    assert compiled.fingerprint(compiled._form(pt.exp(x).sum(), [x])[0]) is not None
    assert compiled._form(term(x).sum(), [x])[0] is None


def test_a_failed_import_falls_back_on_nutpies_own_compiler(monkeypatch):
    monkeypatch.delattr(internals, "native")
    monkeypatch.setitem(sys.modules, native.__name__, None)
    sampled = sample({"part": counts()}, SETTINGS, 1)
    assert_rate(sampled)
    assert sampled.attempts[-1].sampler == "nutpie, stock compiler"
    assert re.match("Sampling of part fell back on nutpie's own compiler.*ModuleNotFoundError", *sampled.notes)


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (native, "fgraph_to_python", fail),
        (native, "CompiledPyMCModel", fail),
        (native, "read_trace", fail),
        (native.Density, "at", lambda *_: 1.0),
    ],
    ids=["compiling", "starting", "reading", "a wrong density"],
)
def test_a_failure_at_any_step_of_the_fast_path_falls_back(monkeypatch, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    monkeypatch.setattr(compiled, "_COMPILED", {})
    if name == "fgraph_to_python":
        monkeypatch.setattr(compiled, "fingerprint", lambda form: None)
    monkeypatch.setattr(nuts.StockNutpie, "_compile", fail)
    monkeypatch.setattr(nuts.Pymc, "mode", "no such mode")
    sampled = sample({"part": counts()}, SETTINGS, 1)
    assert_rate(sampled)
    assert sampled.attempts[-1].sampler == "pymc, uncompiled"
    assert "because the package's fast path to nutpie failed" in sampled.notes[0]


def test_a_fallback_reaches_the_notes_of_the_fit(monkeypatch, fit, claims):
    monkeypatch.setattr(native, "CompiledPyMCModel", fail)
    monkeypatch.setitem(nuts.SAMPLERS, "nutpie", (nuts.FastNutpie, nuts.UncompiledPymc))
    slower = fit.model.fit(claims, draws=4, tune=4, chains=1, target_accept=0.99, random_seed=1, progressbar=False)
    assert sum("gone in this version" in note for note in slower.notes) == 1
    assert set(slower.sampling["sampler"]) == {"pymc, uncompiled"}
    assert set(slower.idata["posterior"]) == set(fit.idata["posterior"])


def test_the_small_private_uses_fall_back_with_a_note(monkeypatch):
    graph = counts()
    graph.starts["rate"] = np.array(7.0)
    monkeypatch.setattr(hooks, "NOTES", {})
    for module in ("pymc.initial_point", "numba.core.cpu", "numba.core.caching", "pytensor.link.numba.dispatch.basic"):
        monkeypatch.setitem(sys.modules, module, None)
    hooks.evict_damaged_cache_entries()
    hooks.compile_as_its_kernel(type("Unused", (), {}), str)
    assert hooks.without_reference_counts() == {}
    assert nuts.starting_point(graph)[0] == pytest.approx([np.log(7)])
    assert len(hooks.NOTES) == 4


def test_private_parts_of_the_libraries_are_used_in_one_folder():
    private = r"numba\.core|pytensor\.link|nutpie\.\w+ import|pymc\.(pytensorf|initial_point)|_nrt|_vectorize_node"
    users = {file.parent.name for file in PACKAGE.rglob("*.py") if re.search(private, file.read_text("utf-8"))}
    assert users == {"internals"}


def test_pymcs_chains_start_apart(monkeypatch):
    given, stock = {}, pm.sample
    monkeypatch.setattr(pm, "sample", lambda **options: given.update(options) or stock(**options))
    sampled = sample({"part": counts()}, replace(SETTINGS, nuts_sampler="pymc"), 1)
    assert_rate(sampled)
    assert sampled.attempts[-1].sampler == "pymc"
    assert len({float(start["rate"]) for start in given["initvals"]}) == SETTINGS.chains


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_part_may_hold_what_numba_cannot_compile_and_a_part_may_hold_no_parameter():
    def free(graph):
        x = pm.Flat("x", shape=1, initval=[0.5])
        pm.Potential("pull", -0.5 * ((Doubled()(x) - 6) ** 2).sum())

    def fixed(graph):
        pm.Normal("seen", pm.Deterministic("level", pt.as_tensor([1.0, 2.0])), observed=[1.5, 2.5])

    graphs = {"free": Graph({}).add(free), "fixed": Graph({}).add(fixed)}
    assert nuts.starting_point(graphs["free"])[0] == [0.5]
    idata = sample(graphs, SETTINGS, 1).idata
    assert float(idata["posterior"]["x"].mean()) == pytest.approx(3, abs=0.15)
    assert (idata["posterior"]["level"] == [1, 2]).all() and idata["observed_data"]["seen"].dims == ("seen_dim_0",)


def test_a_trace_holds_transformed_observations_and_unnamed_dimensions():
    with pm.Model() as model:
        x = pm.Normal("x", shape=(3, 2))
        pm.Deterministic("total", x.sum())
        pm.Normal("logs", x[0], observed=pt.log(pm.Data("amounts", [1.0, np.e])))
    values = np.arange(24.0).reshape(2, 2, 3, 2)
    trace = trace_of(model, [values], (2, 2))
    assert trace["posterior"]["x"].dims == ("chain", "draw", "x_dim_0", "x_dim_1")
    assert trace["posterior"]["total"].values == pytest.approx(values.sum((2, 3)))
    assert trace["observed_data"]["logs"].values == pytest.approx([0, 1])


def test_a_model_that_no_sampler_could_run_is_refused_by_name(monkeypatch):
    with pytest.raises(br.InputError, match="'n' is discrete"):
        sample({"part": Graph({}).add(lambda graph: pm.Poisson("n", 3))}, SETTINGS, 1)
    monkeypatch.setattr(nuts.FastNutpie, "_compile", fail)
    with pytest.raises(br.InputError, match="'counts' is not finite"):
        sample({"part": counts((3, -1))}, SETTINGS, 1)


def test_draws_from_elsewhere_get_the_data_groups_and_the_diagnostics():
    outside = az.from_dict({"posterior": {"rate": np.random.default_rng(0).gamma(22, 0.2, (4, 500))}})
    sampled = adopt(counts().model, outside)
    assert sampled.idata["observed_data"]["counts"].values.tolist() == [3, 5, 4, 8] and "observed_data" not in outside
    assert sampled.convergence.min_tail_ess == pytest.approx(
        float(az.ess(outside, method="tail", prob=(0.05, 0.95))["rate"])
    )
    assert "divergences" in sampled.notes[0]


def test_emptied_cache_files_are_evicted_and_compiled_again(tmp_path):
    """One kernel and one graph, each first with its index emptied, and then with its code."""
    (tmp_path / "own.py").write_text(
        "from bayes_reserve.backend.kernels import kernel\n@kernel\ndef f(x): return x + 1"
    )
    script = """
import importlib, pathlib, own, pytensor, pytensor.tensor as pt
def files(ending): return list(pathlib.Path().rglob("*" + ending))
for ending in (".none", ".nbi", ".nbc"):
    for file in files(ending): file.write_bytes(b"")
    x = pt.dscalar()
    assert importlib.reload(own).f(1) == 2 and pytensor.function([x], -x, mode="NUMBA")(1) == -1
    assert all(file.stat().st_size for file in files(".nb?"))
print(*{file.parent.name for file in files(".nbc")})
"""
    printed = python(script, tmp_path, PYTENSOR_FLAGS="base_compiledir=cache", PYTHONPATH=str(PACKAGE.parent))
    assert set(printed.split()) == {"__pycache__", "numba"}


def test_a_read_only_home_and_package_folder(tmp_path):
    """A file stands where each folder would be, since permissions do not bind an administrator."""
    copy = shutil.copytree(PACKAGE, tmp_path / "bayes_reserve", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {file.parent for file in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "temporary").mkdir()
    script = """
import numpy as np, bayes_reserve
from bayes_reserve.backend import caches, linear
assert linear._join(np.ones(1), np.ones(2)).sum() == 3
print(bayes_reserve.__file__, *caches.NOTES)
"""
    printed = python(script, tmp_path, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path / "temporary"))
    assert printed.startswith(str(copy)) and "read-only" in printed
    assert not list((tmp_path / "temporary").iterdir())
