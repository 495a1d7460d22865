"""The procedure that refits an assessment every year."""

import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hakesim.errors import InputError, refuse, unknown
from hakesim.mse.assessed.matching import Supply
from hakesim.mse.procedures.decision import BuiltIn, Decision, Needs, Procedure, parts_of
from hakesim.mse.procedures.harvest_rules import harvest, harvest_in_words, harvest_needs
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.scenario.inputs import ScenarioInputs, scenario_texts
from hakesim.scenario.loading import from_texts, load_inputs
from hakesim.scenario.schema import rules

if TYPE_CHECKING:
    from hakesim.mse.assessed.assessor import Assessor

Texts = tuple[str, tuple[tuple[str, str], ...]]  # a scenario's name, and its files
_ESTIMATES = "_last_estimates"
_BATCH = 64  # replicates, whose Hessians are in memory together
_PREPARING = threading.Lock()


def _texts(scenario: ScenarioInputs, changes: dict) -> Texts:
    """It is only an assessment, so what its management names need not exist."""
    unused = ["projection", "procedures", "trials", "views", "factors"]
    named = [key.split(".")[1] for key in changes if key.startswith("species.")]
    refuse(scenario.name, list(unknown("changes", "species", named, scenario.settings.species)))
    changes = {
        **changes,
        "remove": [key for key in changes.get("remove", []) if key.partition(".")[0] not in unused],
    }
    plain = {"remove": [key for key in unused if key in scenario.document]}
    changed = load_inputs(scenario, changes=[plain, changes])
    return changed.name, tuple(scenario_texts(changed).items())


@lru_cache(maxsize=8)
def _assessor(texts: Texts, supply: Supply, sample_size: int | None) -> "Assessor":
    from hakesim.mse.assessed.assessor import Assessor  # it loads JAX

    return Assessor(from_texts(*texts), supply, sample_size)


@dataclass(frozen=True)
class Refit(BuiltIn):
    rule: rules.Assessed
    texts: Texts | None  # or else the assessment is the operating model's scenario, with changes

    @classmethod
    def of(cls, rule: rules.Assessed, scenario: ScenarioInputs | None = None) -> "Refit":
        scenario = load_inputs(rule.scenario) if rule.scenario else scenario
        if scenario and scenario.settings.factors:
            raise InputError(f"{scenario.name}: is a set of models. An assessment_rule refits one.")
        return cls(rule, _texts(scenario, rule.changes) if scenario else None)

    def _assessor(self, known: ManagerData) -> "Assessor":
        if (monitoring := known.monitoring) is None:
            raise InputError(
                "An assessment_rule cannot be called with `seen`. Use with_limits and the like."
            )
        if not (self.texts or monitoring.scenario):
            raise InputError("the operating model has no scenario. Give assessment_rule one.")
        if (key := (id(self), known.seed)) not in monitoring.prepared:
            texts = self.texts or _texts(monitoring.scenario, self.rule.changes)  # type: ignore[arg-type]
            with _PREPARING:
                monitoring.prepared[key] = _assessor(texts, Supply.of(known), self.rule.sample_size)
        return monitoring.prepared[key]  # type: ignore[no-any-return]

    def prepare(self, known: ManagerData) -> Needs:
        needs, assessor = harvest_needs(self.rule, known), self._assessor(known)
        return needs._replace(notes=assessor.notes, requests=assessor.feed.requests)

    def decide(self, known: ManagerData) -> Decision:
        assessor, decisions, estimates = self._assessor(known), [], []
        last = known.memory[_ESTIMATES].values if _ESTIMATES in known.memory else np.nan
        start = np.where(np.isnan(last), assessor.start, last) + np.zeros((len(known), 1))
        for first in range(0, len(known), _BATCH):
            own = known.subset(places := np.arange(first, min(first + _BATCH, len(known))))
            status, points = assessor.assess(own, start[places])
            decisions.append(harvest(self.rule, status, own, assessor.species_order()))
            estimates.append(points)

        def joined(kind: str) -> dict[str, np.ndarray]:
            parts = [getattr(each, kind) for each in decisions]
            return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

        return replace(
            Decision(np.concatenate([each.tac for each in decisions])),
            memory={_ESTIMATES: xr.Variable(("replicate", "parameter"), np.concatenate(estimates))},
            **{kind: joined(kind) for kind in ("bound", "working", "estimates")},  # type: ignore[arg-type]
        )

    def __str__(self) -> str:
        which = self.texts[0] if self.texts else "the operating model's own assessment"
        changed = ", with changes," * bool(self.rule.changes)
        return f"{harvest_in_words(self.rule)}, from {which}{changed} refitted each year"


def refits(procedure: Procedure) -> bool:
    return any(isinstance(part, Refit) for part in parts_of(procedure))
