"""What `analyse_survey` returns."""

import cmath
import math
import os
from dataclasses import asdict, dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame
from xarray import Dataset

from sctorch.coupling.block import GlobalCoupling
from sctorch.errors import InputError
from sctorch.models import AgentModel, SphereModel
from sctorch.population import Population
from sctorch.solvers.sweep import sweep
from sctorch.surveys.parts import numbers_frame
from sctorch.surveys.sample import Sample
from sctorch.surveys.summary import ONLY_FOR_MORE_TOPICS, ONLY_FOR_TWO_TOPICS, Summary, has_two_topics


@dataclass(frozen=True, kw_only=True, repr=False)
class Findings(Summary):
    """What a survey says about consensus. Each name in summary.json is an attribute.

    Attributes:
        data: `r`, `psi` and `r_down` over K; and, where they apply, r in time, the map over K and mu, and
            the estimates over `by`. For more than two topics, `mean_opinion` takes the place of `psi`.
        people: Internal: the population.
    """

    data: Dataset
    people: Population

    def summary(self) -> dict[str, Any]:
        """The attributes as plain lists and dictionaries, as summary.json has them."""
        summary = asdict(Summary(**{each.name: getattr(self, each.name) for each in fields(Summary)}))
        if not self.pairs:
            del summary["pairs"]
        for numbers in summary, *summary["by"]:
            for name in ONLY_FOR_MORE_TOPICS if has_two_topics(self) else ONLY_FOR_TWO_TOPICS:
                numbers.pop(name, None)
        return summary

    def to_frame(self) -> DataFrame:
        """The estimates and their intervals: a row for each value of `by`, or else one for everyone."""
        if not self.by:
            return numbers_frame([self], self.questions)
        frame = numbers_frame(self.by, self.questions)
        frame.insert(0, "by", [part.value for part in self.by])
        return frame.assign(note=[part.note for part in self.by])

    def curves(self) -> DataFrame:
        """The steady state as a table, with a row for each K."""
        if has_two_topics(self):
            return self.data[["r", "psi", "r_down"]].to_dataframe().reset_index()
        means = self.data["mean_opinion"].to_pandas().add_prefix("mean_")
        return self.data[["r", "r_down"]].to_dataframe().join(means).reset_index()

    def respondents(self) -> DataFrame:
        """Where each respondent comes to rest at `K_half`, in the form of `Result.to_frame`."""
        if not math.isfinite(self.K_half):
            raise InputError("K_half was not found. For another K, use sweep(model).to_frame().")
        coupling = GlobalCoupling([self.K_half]).to(self.people.rho)
        anchor = Sample.of(self.people).anchor
        # From the state that a slowly rising K leads to, of the several that may be stable.
        if has_two_topics(self):
            pull = anchor + self.K_half * cmath.rect(self.r_half, self.psi_half)
            return sweep(AgentModel(self.people, coupling), initial=np.angle(pull), kick=0).to_frame()
        pull = anchor + self.K_half * self.r_half * np.array(self.direction_half)
        pull[~pull.any(-1)] = self.direction_half  # those without conviction, where K_half is 0
        model = SphereModel(self.people, coupling)
        return sweep(model, initial=model.initial_state(directions=pull), kick=0).to_frame()

    def to_html(self, path: str | os.PathLike[str]) -> Path:
        """Write the report as one file that needs nothing else. It appears whole or not at all.

        Args:
            path: The file, which is replaced if it exists.

        Returns:
            Its path.
        """
        import_module("sctorch.analysis.survey_text").write_survey_page(self, Path(path))
        return Path(path)

    def __repr__(self) -> str:
        names = " × ".join(topic.name for topic in self.questions)
        parts = [names if has_two_topics(self) else f"{len(self.topics)} topics", f"n_used={self.n_used}"]
        for name in ("r0", "K_half"):
            low, high = getattr(self, f"{name}_interval")
            parts.append(f"{name}={getattr(self, name):.3f} ({low:.3f} to {high:.3f})")
        parts.append(f"other_side_share={self.other_side_share:.2f}")
        if self.by:
            parts.append(f"by={self.by_column} ({len(self.by)} values)")
        if self.caveats:
            parts.append(f"caveats={len(self.caveats)}")
        return f"Findings({', '.join(parts)})"
