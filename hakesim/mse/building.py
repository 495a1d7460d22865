"""Procedures from their settings, and from the names that a scenario gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

from hakesim.errors import InputError, refuse, unknown
from hakesim.mse.assessed.refit_rule import Refit
from hakesim.mse.procedures import index_rules, model_rules, wrappers
from hakesim.mse.procedures.controls import ConstantEffort, WithControls
from hakesim.mse.procedures.decision import Procedure
from hakesim.mse.procedures.harvest_rules import Shortcut
from hakesim.mse.procedures.shares import WithShares
from hakesim.scenario.schema import rules

Terms = Mapping[str, Mapping[str, Any]]
Amounts = float | Mapping[str, float]
Procedures = Mapping[str, Procedure | str] | Sequence[str]
_RULES: dict[type, Any] = {
    rules.NoFishing: lambda rule: model_rules.ConstantCatch(0.0),
    rules.ConstantCatch: lambda rule: model_rules.ConstantCatch(rule.tac),
    rules.ConstantEffort: ConstantEffort,
    rules.Assessed: Refit.of,
    rules.Shortcut: Shortcut,
    rules.IndexRule: index_rules.IndexRule,
    rules.IndexSlope: index_rules.IndexSlope,
    rules.IndexTarget: index_rules.IndexTarget,
    rules.HockeyStick: model_rules.HockeyStick,
    rules.PerfectFmsy: model_rules.PerfectFmsy,
    rules.ByCountry: lambda rule: wrappers.ByCountry(
        {n: from_rule(r) for n, r in rule.countries.items()}
    ),
}


def from_rule(rule: rules.AnyRule) -> Procedure:
    procedure: Procedure = _RULES[type(rule)](rule)
    if rule.shares:
        procedure = WithShares(procedure, rule.shares)
    if rule.interval:
        procedure = wrappers.WithInterval(procedure, rule.interval)
    limits = {key: getattr(rule, key) for key in rules.TacLimits.model_fields}
    if any(value is not None for value in limits.values()):
        procedure = wrappers.WithLimits(procedure, rules.TacLimits(**limits))
    if rule.emergency:
        procedure = wrappers.WithEmergency(procedure, rule.emergency)
    if rule.controls:
        procedure = WithControls(procedure, rule.controls)
    return wrappers.WithClosure(procedure, rule.closed) if rule.closed else procedure


def chosen_procedures(
    given: Procedures | None, source: str, stated: Mapping[str, rules.AnyRule]
) -> dict[str, Procedure]:
    """Functions by name, from functions or from the names of those that `source` states."""
    if given is None or isinstance(given, list | tuple | str):
        names = list(stated) if given is None else [given] if isinstance(given, str) else given
        given = {getattr(each, "__name__", str(each)): each for each in names}
        if len(given) < len(names):
            raise InputError("procedures: two have the same name. Name them in a dict.")
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "There is no procedure to test. Pass functions by name, such as "
            '{"steady": steady}, or add [procedures] to the scenario.'
        )
    named = [each for each in given.values() if isinstance(each, str)]
    refuse(source, list(unknown("procedures", "procedure", named, stated)))
    found = {n: from_rule(stated[p]) if isinstance(p, str) else p for n, p in given.items()}
    for name, procedure in found.items():
        if not isinstance(name, str) or not callable(procedure):
            raise InputError(f"procedures: {name!r} must be a string that names a function.")
    return found


def checked_procedure(procedure: Procedure) -> Procedure:
    if not callable(procedure):
        raise InputError(f"procedure: must be a function, not {procedure!r}.")
    return procedure
