"""How the command talks: one line for each step, warning and mistake."""

import logging
import re
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from .._data.build import without_pulling
from ..ot import ConvergenceWarning
from ..tl import KeypointWarning

#: The library's errors name its arguments; here they are flags.
_FLAGS = {
    "keypoints": "--pairs",
    "column": "--transfer",
    **{
        name: f"--{name.replace('_', '-')}" for name in ("keys", "label_key", "use_rep", "assay", "min_score", "device")
    },
}


def _one_line(message: object) -> str:
    return re.sub(r"`(\w+)=?`", lambda found: _FLAGS.get(found[1], found[0]), " ".join(str(message).split()))


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


@contextmanager
def terminal() -> Iterator[list[str]]:
    """Show the log and the warnings, collect the latter, and turn a user's mistake into a one-line error."""
    import matplotlib

    notes: list[str] = []

    def show(message: Warning | str, category: type[Warning], filename: str, *_: Any, **__: Any) -> None:
        if "scguide" in filename.replace("\\", "/").split("/")[-3:] or category in (
            KeypointWarning,
            ConvergenceWarning,
        ):
            notes.append(_one_line(message))
            click.echo(f"Warning: {notes[-1]}", err=True)

    matplotlib.use("agg")
    logger, handler = logging.getLogger("scguide"), _Echo()
    level, on_terminate = logger.level, signal.signal(signal.SIGTERM, signal.default_int_handler)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings(), without_pulling():
            warnings.simplefilter("default", UserWarning)
            for category in (FutureWarning, DeprecationWarning):
                warnings.simplefilter("ignore", category)
            warnings.filterwarnings("ignore", message=".*(var_names|names are not unique)")
            warnings.showwarning = show
            yield notes
    except (ValueError, OSError, MemoryError) as error:
        raise click.ClickException(_one_line(error) or "Out of memory.") from error
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True
        signal.signal(signal.SIGTERM, on_terminate)
