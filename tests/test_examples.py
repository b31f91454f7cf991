"""Every Python and shell example of the README and the pages, run as written, on a small book and with few draws."""

import re
import shlex
import shutil
import sys
from dataclasses import replace
from functools import partial
from inspect import signature

import matplotlib.pyplot as plt
import pandas as pd
import pymc as pm
import pytest

import bayes_reserve as br
from bayes_reserve.blocks.kinds import KINDS
from bayes_reserve.cli import demo, main
from tests.helpers import ROOT

FENCE = re.compile(r"^(?:<!-- not run: ([^\n]+) -->\n)? *```(\w*)\n(.*?)^ *```$", re.M | re.S)
PAGES = {path.relative_to(ROOT).as_posix(): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
DATE = "2023-12-31"
FEW = {"draws": 50, "tune": 100, "chains": 2, "progressbar": False}
# Stock nutpie takes half a minute to compile a whole model. `make validate` runs it on every one.
UNCOMPILED = FEW | {
    "draws": 10,
    "tune": 5,
    "cores": 1,
    "nuts_sampler": "pymc",
    "nuts": {"max_treedepth": 2, "early_max_treedepth": 2},
    "init": "adapt_diag",
    "compile_kwargs": {"mode": "FAST_COMPILE"},
}


def examples(page):
    """Each fenced block's reason not to run, language and text. Blank lines keep its line numbers in a traceback."""
    text = PAGES[page].read_text(encoding="utf-8")
    return [
        (*found.group(1, 2), "\n" * text.count("\n", 0, found.start(3)) + found[3]) for found in FENCE.finditer(text)
    ]


def runnable(page):
    return [
        (language, code) for reason, language, code in examples(page) if language in ("python", "sh") and not reason
    ]


@pytest.fixture(scope="module")
def few_draws():
    """Fits are real but short, and a model is sampled once for each book."""
    fit, made = br.Model.fit, {}

    def briefly(model, claims, **options):
        signature(fit).bind(model, claims, **options)  # a misspelt option must fail even where a fit is reused
        key = model.to_toml(), claims.to_frame().to_csv(), claims._exposure is None, repr(options.get("judgement"))
        if key not in made:
            # A high target spares the second attempts that so little tuning would bring.
            made[key] = fit(model, claims, **options | FEW | {"target_accept": 0.9})
        return replace(made[key], idata=made[key].idata.copy())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(br.Model, "fit", briefly)
        patch.setattr(pm, "sample", partial(pm.sample, **UNCOMPILED))
        patch.setattr(
            pm,
            "sample_prior_predictive",
            partial(pm.sample_prior_predictive, draws=10, compile_kwargs={"mode": "FAST_COMPILE"}),
        )
        yield


@pytest.fixture(scope="module")
def given(few_draws, tmp_path_factory):
    """The files that the examples name, and the variables that they take from the README."""
    folder = tmp_path_factory.mktemp("given")
    # Estimates of pure noise fill the incurred triangles, and spare a fit the slower regressions of the steps.
    values = br.papers.parameters("dynamic") | {"claims_per_year": 60, "case_standard_share": 1, "case_convergence": 0}
    lines = ["format_version = 1", "start = 2019-01-01", f"end = {DATE}", "[values]"]
    (folder / "book.toml").write_text("\n".join(lines + [f"{name} = {value}" for name, value in values.items()]))
    ledger = br.Model.load().simulate(str(folder / "book.toml"), random_seed=1)
    number = pd.factorize(ledger["claim_id"])[0]
    ledger = ledger.assign(claim_id=[f"C{n}" for n in number], segment="injury")
    exposure = pd.DataFrame({"year": range(2019, 2024), "exposure": 1000, "premium": 1e6})
    claims = br.read_claims(ledger, valuation_date=DATE, exposure=exposure)
    fit = br.Model.load().fit(claims, random_seed=1)

    ledger.to_csv(folder / "ledger.csv", index=False)
    ledger.rename(columns={"amount": "Net Paid"}).to_excel(folder / "extract.xlsx", sheet_name="Motor", index=False)
    br.Model.load().fit(claims.as_of("2022-12-31"), random_seed=1).save(folder / "2022.nc")
    fit.save(folder / "2023.nc")
    for line in ("motor", "liability"):
        (folder / line).mkdir()
        shutil.copy(folder / "2023.nc", folder / line / "fit.nc")
    return folder, {"br": br, "claims": claims, "fit": fit, "reserve": fit.predict(random_seed=1)}


def run_commands(text, monkeypatch):
    for line in text.replace("\\\n", "").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "bayes-reserve", f"Mark this example as not run, and say why: {line}"
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0, line


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)])
def test_the_examples_run(page, given, tmp_path, monkeypatch):
    folder, names = given
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(demo, "EXAMPLE_BOOK", "book.toml")  # test_cli.py runs it on its own book
    for role, kinds in KINDS.items():  # a page's blocks must not take the place of other tests'
        monkeypatch.setitem(KINDS, role, dict(kinds))
    names = names | {"__name__": "example"}
    for language, code in runnable(page):
        if language == "python":
            exec(compile(code, PAGES[page], "exec"), names)
        else:
            run_commands(code, monkeypatch)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_no_example_escapes_under_another_language(page):
    found = examples(page)
    assert 2 * len(found) == len(re.findall("^ *```", PAGES[page].read_text(encoding="utf-8"), re.M))
    assert {language for _, language, _ in found} <= {"python", "sh", "toml", "text"}
