"""Running independent jobs, one after another or on any executor."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed

from bayes_reserve.progress import showing


def run_jobs[Key, Job, Result](
    work: Callable[[Job], Result], jobs: Mapping[Key, Job], executor: Executor | None, label: str | None
) -> Iterator[tuple[Key, Result | Exception]]:
    """Yield each job's result, or its error, as it ends. With a ``label``, show progress."""
    # Libraries that silence warnings for a moment can, in threads, leave them silenced for good.
    with warnings.catch_warnings(), showing(label or "", len(jobs), wanted=label is not None) as progress:
        for done, outcome in enumerate(_outcomes(work, jobs, executor), 1):
            progress.stage(f"{label}: {done} of {len(jobs)}", len(jobs), done)
            yield outcome


def _outcomes[Key, Job, Result](
    work: Callable[[Job], Result], jobs: Mapping[Key, Job], executor: Executor | None
) -> Iterator[tuple[Key, Result | Exception]]:
    if executor is None:
        for key, job in jobs.items():
            yield key, _attempt(work, job)
        return
    futures = {executor.submit(work, job): key for key, job in jobs.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], _attempt(lambda done: done.result(), future)
    finally:
        for future in futures:
            future.cancel()


def _attempt[Job, Result](work: Callable[[Job], Result], job: Job) -> Result | Exception:
    try:
        return work(job)
    except Exception as error:  # one failure must not lose the other jobs
        return error
