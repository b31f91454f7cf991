"""The groups of options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_reserve.cli.arguments import REPEATED, source_of
from bayes_reserve.errors import InputError, require_between

if TYPE_CHECKING:
    from bayes_reserve.claims.claims import Claims
    from bayes_reserve.fit import Fit
    from bayes_reserve.model import Model
    from bayes_reserve.reporting.extras import Extra
    from bayes_reserve.reserve.judgement import Judgement
    from bayes_reserve.reserves import Reserve


def reading(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading the ledger", **settings)


def sampling(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Sampling")


def predicting(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Predicting")


Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.")]
Report = Annotated[bool, typer.Option(help="Also write report.html and tables.xlsx.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
ModelName = Annotated[str, typer.Option(help="A name from 'bayes-reserve models', or a TOML file.")]


@dataclass
class Reading:
    ledger: Annotated[
        list[str],
        typer.Argument(help="The claims file, or several, or a folder. Date a loss run as in 2023-12-31=run.csv."),
    ]
    valuation_date: Annotated[str, typer.Option(help="The last day of the data, as YYYY-MM-DD.")]
    recipe: Annotated[Path | None, reading("A file of these options, from check --save-recipe.")] = None
    column: Annotated[
        list[str] | None,
        reading(
            "Name a column, as in 'accident_date=Loss Date'. Repeatable; several for amount are added up.",
            "--column",
            "--columns",
        ),
    ] = None
    ignore: Annotated[list[str] | None, reading("A column that does not matter. Repeatable.")] = None
    code: Annotated[
        list[str] | None, reading("What a code means, as in RSV=reserve. Repeatable.", "--code", "--codes")
    ] = None
    reported_from: Annotated[str | None, reading("The date on which the records begin.")] = None
    exposure: Annotated[Path | None, reading("A table with the columns start and exposure.")] = None
    covariate: Annotated[
        list[str] | None, reading("A column known at the report. Repeatable.", "--covariate", "--covariates")
    ] = None
    resolution: Annotated[str | None, reading("What a date stands for: day, week or month.")] = None
    payments: Annotated[Path | None, reading("A table of payments, if the ledger has one row a claim.")] = None
    cumulative: Annotated[bool | None, reading("Whether amounts are running totals.", "--cumulative/--incremental")] = (
        None
    )
    payment_sign: Annotated[str | None, reading("The sign of money paid out: positive or negative.")] = None
    exchange_rate: Annotated[
        list[str] | None,
        reading("A currency's worth, as in JPY=0.007. Repeatable.", "--exchange-rate", "--exchange-rates"),
    ] = None
    estimates: Annotated[Path | None, reading("A table of case estimates by claim id.")] = None
    estimates_are: Annotated[str | None, reading("outstanding, incurred, outstanding-changes or incurred-changes.")] = (
        None
    )
    estimates_as_of: Annotated[str | None, reading("The date of case estimates that have no history.")] = None
    years_from: Annotated[str | None, reading("What columns of years count from: accident or report.")] = None
    fill_down: Annotated[bool | None, reading("Whether a blank claim id continues the claim above.")] = None
    recoveries: Annotated[str | None, reading("keep negative payments (the default), or net them.")] = None
    on_invalid: Annotated[str | None, reading("raise on impossible rows (the default), or drop them.")] = None
    dayfirst: Annotated[bool | None, reading("How to read 01/02/2024.", "--dayfirst/--monthfirst")] = None
    decimal: Annotated[str | None, reading("The decimal mark: '.' or ','.")] = None
    separator: Annotated[str | None, reading("One character, or 'tab'.")] = None
    encoding: Annotated[str | None, reading("Such as cp1250.")] = None
    sheet: Annotated[list[str] | None, reading("The name of the ledger's sheet. Repeatable.")] = None
    payments_sheet: Annotated[str | None, reading("The name of the payments' sheet.")] = None
    estimates_sheet: Annotated[str | None, reading("The name of the case estimates' sheet.")] = None
    exposure_sheet: Annotated[str | None, reading("The name of the exposure's sheet.")] = None

    def read(self) -> "Claims":
        from bayes_reserve.reading.read import read_claims

        # Only what was given is passed on, since it outranks a recipe.
        options = {name: value for name, value in vars(self).items() if value is not None}
        for flag, (name, parse) in REPEATED.items():
            if values := options.pop(flag, None):
                options[name] = parse(values)
        return read_claims(source_of(options.pop("ledger")), **options)


@dataclass
class Sampler:
    draws: Annotated[int | None, sampling("Posterior draws in each chain.")] = None
    tune: Annotated[int | None, sampling("Tuning steps in each chain.")] = None
    chains: Annotated[int | None, sampling("The number of chains.")] = None
    target_accept: Annotated[float | None, sampling("Raise it towards 1 against divergences.")] = None
    progressbar: Annotated[bool, sampling("Show progress.")] = True

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass
class Prediction:
    horizon_months: Annotated[int | None, predicting("By default, to the end of run-off.")] = None
    predictive_draws: Annotated[int | None, predicting("By default, as many as the posterior has.")] = None
    period: Annotated[str, predicting("year, quarter or month.")] = "year"
    year_end: Annotated[str, predicting("The month in which the fiscal year ends.")] = "12"
    max_age_years: Annotated[float | None, predicting("Run-off ends this long after an accident.")] = None
    upr: Annotated[bool, predicting("Also draw payments on future accidents.", "--upr")] = False
    inflation: Annotated[float | None, predicting("A year, such as 0.03, in place of the fitted one.")] = None
    retention: Annotated[float | None, predicting("Of a per-claim excess-of-loss layer.")] = None
    limit: Annotated[float | None, predicting("Of that layer. By default, none.")] = None
    discount_rate: Annotated[float | None, predicting("A year, such as 0.03.")] = None
    net: Annotated[bool, predicting("Show the reserve net of that layer.", "--net")] = False
    every_claim: Annotated[bool, predicting("On a large book, take no shortcut.", "--every-claim")] = False
    judgement: Annotated[Path | None, predicting("A TOML file of priors, policy limits and large claims.")] = None

    def read_judgement(self) -> "Judgement | None":
        from bayes_reserve.reserve.judgement import Judgement

        return None if self.judgement is None else Judgement.load(self.judgement)

    def checked(self) -> Callable[["Fit", int | None], "Reserve"]:
        """Check the options now, so that a mistake does not cost a whole fit, and return what applies them."""
        from bayes_reserve.reserve.finance import Curve
        from bayes_reserve.reserve.options import Options

        options: dict[str, Any] = vars(self) | {"judgement": self.read_judgement()}
        options["draws"], rate = options.pop("predictive_draws"), options.pop("discount_rate")
        layer = (options.pop("retention"), options.pop("limit"))
        options["layer"] = None if layer == (None, None) else layer
        if options.pop("net") and options["layer"] is None:
            raise InputError("--net needs a layer; give --retention, and perhaps --limit.")
        Options(seed=0, **options)
        Curve.of(rate or 0)

        def predict(fit: "Fit", seed: int | None) -> "Reserve":
            reserve = fit.predict(random_seed=seed, **options)
            reserve = reserve.net if self.net else reserve
            return reserve if rate is None else reserve.discount(rate)

        return predict


def closing(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The year-end")


@dataclass
class YearEnd:
    one_year: Annotated[bool, closing("Add the one-year risk, and write its draws.", "--one-year")] = False
    since: Annotated[Path | None, closing("An earlier fit of the book: add the movement since then.")] = None
    earlier_inflation: Annotated[float | None, closing("As assumed then. By default, as now.")] = None
    earlier_discount_rate: Annotated[float | None, closing("As assumed then. By default, as now.")] = None
    earlier_judgement: Annotated[Path | None, closing("As used then. By default, what that fit was given.")] = None
    prior_loss_ratio: Annotated[float | None, closing("Bornhuetter-Ferguson's prior, such as 0.7.")] = None

    def check_prior(self, prediction: Prediction, claims: "Claims", model: "Model") -> None:
        """Before the fit, so that a mistake does not cost one."""
        from bayes_reserve.yearend.ultimates_triangles import MOST_LOSS_RATIO

        if self.prior_loss_ratio is None:
            return
        require_between("--prior-loss-ratio (0.7 means 70%)", self.prior_loss_ratio, 0, MOST_LOSS_RATIO)
        if prediction.horizon_months is not None or prediction.net:
            raise InputError("--prior-loss-ratio is for gross ultimates; leave out --horizon-months and --net.")
        if model.severity is not None and model.severity.counts_payments:
            raise InputError("This model counts payments, so it has no ultimates; leave out --prior-loss-ratio.")
        if claims._exposure is None or "premium" not in claims._exposure:
            raise InputError("--prior-loss-ratio needs a premium; fit with an --exposure table that has that column.")

    def checked(self, prediction: Prediction) -> Callable[["Reserve"], list["Extra"]]:
        """As for `Prediction`. It returns what makes the further results of a reserve."""
        from bayes_reserve.fit import load_fit
        from bayes_reserve.yearend.movement import movement
        from bayes_reserve.yearend.one_year import one_year_before_opinions

        then = {"inflation": self.earlier_inflation, "discount_rate": self.earlier_discount_rate}
        changed: dict[str, Any] = {name: value for name, value in then.items() if value is not None}
        if self.since is None and (changed or self.earlier_judgement):
            raise InputError("The --earlier options are for a movement; give the earlier fit with --since.")
        if (self.since or self.one_year) and prediction.horizon_months is not None:
            raise InputError("--since and --one-year need the whole run-off; leave out --horizon-months.")
        predict_then = replace(prediction, judgement=self.earlier_judgement, **changed).checked()
        earlier = None if self.since is None else load_fit(self.since)

        def extras(reserve: "Reserve") -> list["Extra"]:
            found: list[Extra] = [one_year_before_opinions(reserve)] if self.one_year else []
            if earlier is not None:
                found.append(movement(predict_then(earlier, reserve.simulation.options.seed), reserve))
            return found

        return extras


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of the command itself."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    shown = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, p in own.items()
        for option in (inspect.signature(groups[name]).parameters.values() if name in groups else [p])
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        grouped = {name: group(**{f.name: given.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        command(**grouped, **given)

    run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    run.__annotations__ = {option.name: option.annotation for option in shown}
    return run
