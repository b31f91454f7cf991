"""`Judgement`: what an actuary knows that the claims do not show."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from bayes_reserve.catalogue import read_toml
from bayes_reserve.display import Card, Displayed
from bayes_reserve.errors import InputError, require_choice
from bayes_reserve.files import PathLike
from bayes_reserve.reserve.judgement_items import Item, LargeClaim, Limit, PeriodPrior

JUDGEMENT_FORMAT = 1
KINDS = ("priors", "limits", "large_claims")

type Entries = Iterable[Mapping[str, Any] | Item]


@dataclass(frozen=True, init=False, repr=False)
class Judgement(Displayed):
    """Priors on ultimates, policy limits and large claims, for `Model.fit` or `Fit.predict`.

    Each item is a mapping, and needs a ``reason``. Amounts are gross and undiscounted, and include what has been paid.

    Parameters
    ----------
    priors : list of mapping
        An accident ``period``, and optionally a ``segment``; its ``ultimate`` or its ``loss_ratio``; and ``sd``, the
        standard deviation of that figure.
    limits : list of mapping
        An ``amount`` for each claim of a ``segment``, or for every claim if none is named; or ``claims``, a mapping
        from claim ids to their limits. A claim takes the most specific limit.
    large_claims : list of mapping
        A ``claim`` id, with its ``ultimate`` as an amount or as ``[low, high]`` and optionally the date on which it
        ``settles``; or with ``leave_out=True``, which keeps `Model.fit` from learning from it; or with both.

    Examples
    --------
    >>> judgement = Judgement(
    ...     priors=[{"period": "2023", "loss_ratio": 0.7, "sd": 0.1, "reason": "The pricing plan"}],
    ...     limits=[{"segment": "injury", "amount": 5e6, "reason": "The policy wording"}],
    ...     large_claims=[{"claim": "C17", "ultimate": [1e6, 3e6], "reason": "Counsel's opinion"}],
    ... )
    """

    priors: tuple[PeriodPrior, ...]
    limits: tuple[Limit, ...]
    large_claims: tuple[LargeClaim, ...]

    def __init__(self, *, priors: Entries = (), limits: Entries = (), large_claims: Entries = ()) -> None:
        object.__setattr__(self, "priors", _items("priors", PeriodPrior, priors))
        object.__setattr__(self, "limits", _items("limits", Limit, limits))
        object.__setattr__(self, "large_claims", _items("large_claims", LargeClaim, large_claims))
        names = [item.name for item in self.items if not isinstance(item, Limit) or item.claims is None]
        names += [f"Limit on claim {claim}" for limit in self.limits for claim, _ in limit.claims or ()]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"The judgement has {repeated[0]!r} more than once; keep one.")

    @classmethod
    def load(cls, path: PathLike) -> "Judgement":
        """Read a TOML file, with ``format_version = 1`` and a table such as ``[[priors]]`` for each item.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Judgement
        """
        file = Path(path).expanduser()
        if not file.is_file():
            raise InputError(f"There is no judgement file {file}; check the path.")
        stored = read_toml(file)
        try:
            return cls.from_stored(stored)
        except InputError as error:
            raise InputError(f"In {file}: {error}") from None

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Judgement":
        """Make a judgement from what `to_stored` returned."""
        version = stored.get("format_version")
        if isinstance(version, int) and version > JUDGEMENT_FORMAT:
            raise InputError(f"The format is {version}, and this release reads {JUDGEMENT_FORMAT}; upgrade it.")
        if version != JUDGEMENT_FORMAT:
            raise InputError(f"A judgement begins with 'format_version = {JUDGEMENT_FORMAT}'; add that line.")
        for name in stored:
            require_choice("A table's name", name, (*KINDS, "format_version"))
        return cls(**{kind: stored.get(kind, ()) for kind in KINDS})

    def to_stored(self) -> dict[str, Any]:
        """Return every item as plain data, in the form of the file."""
        return {"format_version": JUDGEMENT_FORMAT} | {kind: list(map(_entry, getattr(self, kind))) for kind in KINDS}

    @property
    def items(self) -> tuple[Item, ...]:
        """Every item, in the order in which they act."""
        return (*self.large_claims, *self.limits, *self.priors)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The ids of the claims that are left out of the fitting."""
        return tuple(item.claim for item in self.large_claims if item.leave_out)

    def _card(self) -> Card:
        return Card("Judgement", {item.name: f"{item.statement} ({item.reason})" for item in self.items})


def as_judgement(judgement: Judgement | None) -> Judgement | None:
    """None for one with no items, which must cost nothing."""
    if judgement is not None and not isinstance(judgement, Judgement):
        raise InputError(
            f"judgement is a {type(judgement).__name__}; give a Judgement, or read a file with Judgement.load."
        )
    return judgement if judgement is not None and judgement.items else None


def in_force(of_fit: Judgement | None, asked: Judgement | None) -> Judgement | None:
    """What was asked takes the place of the fit's own judgement, but cannot change what the fit learnt from."""
    if asked is None:
        return of_fit
    asked, of_fit = as_judgement(asked) or Judgement(), of_fit or Judgement()
    if learnt := [claim for claim in asked.left_out if claim not in of_fit.left_out]:
        raise InputError(
            f"Claim {learnt[0]!r} is to be left out of the fitting, and this fit has learnt from it; fit again, with "
            "model.fit(claims, judgement=...)."
        )
    large = {item.claim: replace(item, ultimate=None, settles=None) for item in of_fit.large_claims if item.leave_out}
    large |= {item.claim: replace(item, leave_out=item.claim in large) for item in asked.large_claims}
    return as_judgement(Judgement(priors=asked.priors, limits=asked.limits, large_claims=large.values()))


def _items[T: Item](name: str, kind: type[T], entries: Entries) -> tuple[T, ...]:
    if isinstance(entries, Mapping | str) or not isinstance(entries, Iterable):
        raise InputError(f"{name} must be a list with a mapping for each item; in a file, head each [[{name}]].")
    items, keys = [], [field.name for field in fields(kind)]
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, kind):
            items.append(entry)
            continue
        try:
            if not isinstance(entry, Mapping):
                raise InputError(f"It is {entry!r}; give a mapping with some of {', '.join(keys)}.")
            for key in entry:
                require_choice("A key", key, keys)
            items.append(kind(**entry))
        except InputError as error:
            raise InputError(f"Item {number} of the judgement's {name}: {error}") from None
    return tuple(items)


def _entry(item: Item) -> dict[str, Any]:
    stated = {name: value for name, value in vars(item).items() if value is not None}
    return stated | ({"claims": dict(stated["claims"])} if "claims" in stated else {})
