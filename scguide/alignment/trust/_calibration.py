"""The fitted constants of the scores. Each result stores its own, so a change here moves only those of new results."""

from dataclasses import dataclass

#: The log odds of a counterpart for each unit of a sign. docs/trust.md says how they were fitted.
WEIGHTS = {"base": 2.9, "echo": 0.7, "returns": 1.2, "size": 3.1, "unheard": -5.3, "unpaired": -5.3}
#: The neighbours of a cell are noisy too, so their vote understates its label. It is raised to this power.
VOTE_POWER = 0.85
#: What is added to the log odds of a counterpart if the evidence alone gives the same label, and if it gives another.
ASSENT, DISSENT = 0.6, -1.8


@dataclass(frozen=True)
class Calibration:
    """The constants above, as they were when an alignment was made. Its fields are part of the stored format."""

    weights: dict[str, float]
    vote_power: float
    assent: float
    dissent: float

    @classmethod
    def current(cls) -> "Calibration":
        """Return this release's."""
        return cls(dict(WEIGHTS), VOTE_POWER, ASSENT, DISSENT)
