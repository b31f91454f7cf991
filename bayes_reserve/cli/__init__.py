"""The ``bayes-reserve`` command. Each command imports what it needs when it runs, to keep help instant."""

import io
import sys
import warnings

from bayes_reserve.cli.commands import app
from bayes_reserve.errors import InputError, ReserveWarning


def main() -> None:
    # Each command prints the warnings that belong to its result, once.
    warnings.simplefilter("ignore", ReserveWarning)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a ledger's labels may not suit the terminal
    try:
        app(prog_name="bayes-reserve")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"{error}. Earlier output is unchanged.", file=sys.stderr)
        sys.exit(1)
