"""The commands."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from bayes_reserve._version import __version__
from bayes_reserve.catalogue import (
    DEFAULT_MODEL,
    EXAMPLE_BOOK,
    model_names,
    model_path,
    parameter_sets,
    read_model_file,
    read_parameters,
)
from bayes_reserve.cli.options import ModelName, Out, Prediction, Reading, Report, Sampler, Seed, YearEnd, with_groups
from bayes_reserve.errors import InputError
from bayes_reserve.files import atomic_folder
from bayes_reserve.progress import showing

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Bayesian claim-by-claim insurance reserving."""


@app.command()
@with_groups
def check(
    reading: Reading,
    save_recipe: Annotated[
        Path | None, typer.Option(help="Write the settled options to this TOML file, for --recipe.")
    ] = None,
) -> None:
    """Show what would be read from a ledger, and what would be assumed."""
    if save_recipe is not None and save_recipe.is_file() and save_recipe.suffix.lower() != ".toml":
        raise InputError(f"--save-recipe would overwrite {save_recipe}; give a name that ends in .toml.")
    claims = reading.read()
    print(replace(claims._card(), notes=[], warnings=[]).text(), claims.audit, sep="\n\n")
    if save_recipe is not None:
        from bayes_reserve.reading.recipe import write_recipe

        write_recipe(save_recipe, claims.audit._options)
        print(f"\nWrote the recipe to {save_recipe}. Read the next extract with --recipe {save_recipe}.")


@app.command()
@with_groups
def fit(
    reading: Reading,
    out: Out,
    sampler: Sampler,
    prediction: Prediction,
    year_end_options: YearEnd,
    model: ModelName = DEFAULT_MODEL,
    seed: Seed = None,
    report: Report = True,
) -> None:
    """Fit a model to a ledger, and write the fit, the summary, the draws and a report."""
    model_path(model)
    predict_from, extras_of, claims = prediction.checked(), year_end_options.checked(prediction), reading.read()
    from bayes_reserve.cli.outputs import what_was_written, write_reserve
    from bayes_reserve.model import Model

    print(claims._card().text(), end="\n\n", flush=True)
    chosen = Model.load(model)
    year_end_options.check_prior(prediction, claims, chosen)
    with atomic_folder(out) as folder:
        fitted = chosen.fit(claims, random_seed=seed, judgement=prediction.read_judgement(), **sampler.arguments())
        reserve = predict_from(fitted, fitted.settings["random_seed"])
        with showing("Writing the results", wanted=sampler.progressbar, after=2):
            fitted.save(folder / "fit.nc")
            extras = extras_of(reserve)
            written = ["fit.nc", *write_reserve(reserve, folder, report, extras, year_end_options.prior_loss_ratio)]
    about = replace(fitted._card(), notes=[], warnings=[])  # the reserve gives those
    print(about.text(), reserve, *extras, what_was_written(written, out), sep="\n\n")


@app.command()
@with_groups
def predict(
    fit_file: Annotated[Path, typer.Argument(help="A saved fit.")],
    out: Out,
    prediction: Prediction,
    year_end_options: YearEnd,
    seed: Seed = None,
    report: Report = True,
) -> None:
    """Draw a reserve from a saved fit."""
    from bayes_reserve.cli.outputs import what_was_written, write_reserve
    from bayes_reserve.fit import load_fit

    predict_from, extras_of = prediction.checked(), year_end_options.checked(prediction)
    fitted = load_fit(fit_file)
    year_end_options.check_prior(prediction, fitted.claims, fitted.model)
    reserve = predict_from(fitted, seed)
    extras = extras_of(reserve)
    with atomic_folder(out) as folder:
        written = write_reserve(reserve, folder, report, extras, year_end_options.prior_loss_ratio)
    print(reserve, *extras, what_was_written(written, out), sep="\n\n")


@app.command()
@with_groups
def combine(
    lines: Annotated[list[str], typer.Argument(help="Two or more saved fits, each as in motor=motor/fit.nc.")],
    correlation: Annotated[
        str, typer.Option(help="A rank correlation for every pair, or a CSV matrix that names the lines on both sides.")
    ],
    out: Out,
    prediction: Prediction,
    seed: Seed = None,
) -> None:
    """Join the reserves of several lines. The options for predicting apply to each."""
    from bayes_reserve.arrays import resolve_seed, seed_for
    from bayes_reserve.cli.arguments import correlation_of, files_by_line
    from bayes_reserve.cli.outputs import what_was_written, write_combined
    from bayes_reserve.fit import load_fit
    from bayes_reserve.studies.combine import combine
    from bayes_reserve.yearend.dependence import correlation_matrix

    if prediction.judgement is not None:
        raise InputError("A judgement is of one line; give it to that line's fit, which keeps it.")
    files, predict_from, seed = files_by_line(lines), prediction.checked(), resolve_seed(seed)
    matrix = correlation_matrix(correlation_of(correlation), list(files))
    reserves = {name: predict_from(load_fit(file), seed_for(seed, name)) for name, file in files.items()}
    combined = combine(reserves, correlation=matrix, random_seed=seed)
    with atomic_folder(out) as folder:
        written = write_combined(combined, folder)
    print(combined, what_was_written(written, out), sep="\n\n")


@app.command()
@with_groups
def backtest(
    reading: Reading,
    at: Annotated[
        list[str], typer.Option("--at", "--valuation-dates", help="Past dates to refit at: repeat it, or use commas.")
    ],
    out: Out,
    sampler: Sampler,
    model: Annotated[list[str] | None, typer.Option(help="A model's name or file. Repeatable.")] = None,
    horizon_months: Annotated[int, typer.Option(help="How far each forecast reaches.")] = 12,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run the fits on.")] = None,
    seed: Seed = None,
) -> None:
    """Refit at past dates and score the forecasts. Run it again with the same --out to resume."""
    from bayes_reserve.cli.cluster import executor_at
    from bayes_reserve.cli.outputs import write_backtest
    from bayes_reserve.studies.backtest import backtest

    dates = [date for listed in at for date in listed.split(",")]
    options = sampler.arguments()
    options.update(horizon_months=horizon_months, checkpoint=out / "cases", random_seed=seed)
    claims = reading.read()
    with executor_at(scheduler) as executor:
        table = backtest(model or DEFAULT_MODEL, claims, valuation_dates=dates, executor=executor, **options)
    write_backtest(table, out)
    if table["failure"].notna().any():
        raise typer.Exit(1)


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(help="The ledger to write: .csv, .csv.gz or .parquet.")],
    model: Annotated[
        str | None, typer.Option(help="A model's name or file. By default, the one that the parameters name.")
    ] = None,
    parameters: Annotated[
        str | None,
        typer.Option(
            help=f"A TOML file, or one of {', '.join(parameter_sets())}. By default, the set of --model, "
            f"or else {EXAMPLE_BOOK}."
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(help="The first accident date.")] = None,
    end: Annotated[str | None, typer.Option(help="The last accident date.")] = None,
    seed: Seed = None,
) -> None:
    """Generate a ledger from parameter values, with every claim run off."""
    from bayes_reserve.cli.outputs import write_ledger
    from bayes_reserve.model import Model

    if model is None and parameters is None:
        parameters = EXAMPLE_BOOK
    named = read_parameters(parameters).get("model") if parameters else None
    chosen = Model.load(model or named or DEFAULT_MODEL)
    ledger = chosen.simulate(parameters, start=start, end=end, random_seed=seed)
    write_ledger(ledger, out)
    last = end or read_parameters(parameters or chosen.name)["end"]
    print(f"Wrote {ledger['claim_id'].nunique():,} simulated claims to {out}. Fit them with --valuation-date {last}.")


@app.command()
def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file, to copy and edit.")] = None,
) -> None:
    """List the models that ship with the package."""
    if name is not None:
        print(model_path(name).read_text(encoding="utf-8"), end="")
        return
    for known in model_names():
        print(f"{known:<26}{read_model_file(known)['description']}{' [default]' * (known == DEFAULT_MODEL)}")


@app.command()
@with_groups
def demo(sampler: Sampler, seed: Seed = 1) -> None:
    """Simulate a portfolio, fit it, and show the reserve beside what then happened."""
    from bayes_reserve.cli.demo import run_demo

    run_demo(seed, sampler.arguments())
