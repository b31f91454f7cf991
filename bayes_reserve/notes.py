"""Which of a fit's notes matter to the reserve, and so are printed.

The choice is made from a note's words, so it holds for a stored fit of any age. A note that is not listed is printed.
"""

import re
from collections.abc import Sequence

# How the notes begin that tell only of the workings of the model or of the sampler.
TECHNICAL = (
    r"In the \w+ part, the data show no effect of",
    r"Claims move in steps of [^.]+\. What one pays [^.]+\.$",  # an older fit's goes on to give the trend in prices
    r"The steps are learnt from a sample",
    r"[\d,]+ payments leap to",
    r"No claim has paid twice",
    r"(Every|No) closing comes with a payment",
    r"Sampling of .+ fell back on",
    r"(Numba|PyMC|PyTensor)'s .+ could not be used",
    r"The home folder is read-only",
)


def printed(notes: Sequence[str], before: Sequence[str] = ()) -> list[str]:
    """``before``, then those of a fit's ``notes`` that matter to the reserve, then a count of the rest."""
    technical = [note for note in notes if any(re.match(start, note) for start in TECHNICAL)]
    shown = list(dict.fromkeys([*before, *(note for note in notes if note not in technical)]))
    if not technical:
        return shown
    count = f"{len(technical)}{' more' * bool(shown)} {'note is' if len(technical) == 1 else 'notes are'}"
    return [*shown, f"{count} in fit.notes, on the workings of the model."]
