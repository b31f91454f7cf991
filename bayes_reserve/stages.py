"""The stages of a fit, in an actuary's words."""

from collections.abc import Callable, Collection

from bayes_reserve.progress import Progress

PREPARING = "Preparing the claims"
LEARNING = "Learning from the claims"
AGAIN = "Trying again with more care"
CHECKING = "Checking against the book's history"

# A plain block has one part, which is named for its role.
PARTS_BY_SUBJECT = {
    "how claims are reported": ("arrivals", "reports", "delays"),
    "when claims pay and close": ("development",),
    "how claims close": ("closing", "outcome"),
    "how often claims cost nothing": ("nil",),
    "when claims pay": ("payment", "payments"),
    "how claims reopen": ("reopening", "revival"),
    "what claims pay": ("severity", "amount"),
    "when payments jump in size": ("leaping", "leap"),
    "what is recovered": ("recovery", "recovered"),
    "how estimates are revised": ("revision",),
    "what new claims cost": ("first_revision",),
    "how claims are settled": ("settlement", "first_settlement"),
    "how far the future may differ": ("tail_fade", "future_inflation"),
}
SUBJECTS = {part: subject for subject, parts in PARTS_BY_SUBJECT.items() for part in parts}


class Learning:
    """Tells a `Progress` how the sampling of the parts goes."""

    def __init__(self, progress: Progress | None = None, has_estimates: bool = False) -> None:
        self.progress, self.lead = progress or Progress(), "Learning"
        self.done = 0.0  # the first part may run before the others are counted
        self.subjects = SUBJECTS if has_estimates else SUBJECTS | {"revision": SUBJECTS["amount"]}

    def begin(self, parts: Collection[str]) -> None:
        self.progress.stage(LEARNING, len(parts), self.done)

    def again(self, parts: Collection[str]) -> None:
        self.lead = f"{AGAIN}:"
        self.progress.stage(AGAIN, len(parts))

    def watcher(self, part: str) -> Callable[[float], None] | None:
        """What to call with the share of an attempt that is done, if that would show."""
        words, most = f"{self.lead} {self.subjects.get(part, 'how claims behave')}", 0.0

        def watch(share: float) -> None:
            nonlocal most
            gain = max(share - most, 0)  # a route that takes over from a failed one starts from nothing
            most += gain
            self.done += gain
            self.progress.advance(gain, words)

        return watch if self.progress.is_redrawn else None
