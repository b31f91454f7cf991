"""What a block derives from the data before it is fitted."""

from dataclasses import dataclass, field

from bayes_reserve.records import Record


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout(Record):
    """Bands, terms and the scales of priors. It is saved with the fit, so no later release derives it again."""

    notes: list[str] = field(default_factory=list)  # on what the block adapted
    warnings: list[str] = field(default_factory=list)  # of what it had to guess


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrivalsLayout(Layout):
    origin: int | None = None  # the tick from which the block explains reports, if not the start of the records


@dataclass(frozen=True, kw_only=True, eq=False)
class DevelopmentLayout(Layout):
    closes: bool = True  # if not, no simulated claim has a closing date
    reopens: bool = False  # whether closed claims may pay again
