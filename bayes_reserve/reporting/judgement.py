"""The actuary's judgement and its effect, as the report prints them."""

from dataclasses import dataclass, field

from bayes_reserve.reporting.exhibit import Exhibit, exhibits
from bayes_reserve.reporting.units import Unit, in_words
from bayes_reserve.reserve.judgement_effects import PRIORS_NOTE, judgement_notes
from bayes_reserve.reserve.prediction import Prediction


@dataclass(frozen=True)
class Judged:
    sentence: str  # for the opening
    exhibits: list[Exhibit] = field(default_factory=list)
    covers: list[str] = field(default_factory=list)  # the reserve's notes that need not be printed again


def judged(reserve: Prediction, unit: Unit) -> Judged:
    table, judgement = reserve.judgement_table(), reserve.simulation.options.judgement
    if table is None or judgement is None:
        return Judged("")
    before, change = table[["before", "change"]].iloc[-1]
    effect = f"{'raises' if change > 0 else 'lowers'} it by {in_words(abs(change))}, from {in_words(before)}"
    sentence = f"The reserve includes judgement, which {effect if change else 'does not move it'}"
    sentence += ", apart from the effect of leaving claims out of the fitting." if judgement.left_out else "."
    made = exhibits(
        "Each item and its effect on the reserve",
        table,
        unit,
        notes=[*table.attrs["notes"], *[PRIORS_NOTE] * bool(judgement.priors)],
    )
    return Judged(sentence, made, judgement_notes(reserve.simulation, reserve.prior_effects))
