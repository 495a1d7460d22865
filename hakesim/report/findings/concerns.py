"""What limits trust in the results, most serious first. Each is said once, for all the models."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import xarray as xr

from hakesim.estimation.verdicts.status import FAIL, WARN
from hakesim.estimation.verdicts.structure import structure_cautions
from hakesim.report.findings.procedures import joined
from hakesim.report.findings.scores import MOST_MODELS_APART
from hakesim.report.findings.status import Status
from hakesim.report.names import Wording
from hakesim.report.style import central
from hakesim.report.tables.cells import mass, number
from hakesim.report.tables.movement import movement_table
from hakesim.report.tables.regions import local_depletion
from hakesim.scenario.files import SCENARIO_FILE
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import assumption_notes

# In order of concern: what makes the figures not of this stock; what moves the estimates; what
# makes the intervals too narrow; and what is only worth knowing. Most are the names of checks.
HEADLINES = {
    "simulated": "These figures rest on simulated data, and describe no real stock",
    "not judged": "",  # each gives its own
    "disagreement": "The models disagree on the stock's status, beyond their intervals",
    "assumed data": "Some catches or surveys are assumed, not recorded",
    "original's estimates": "This is not the same model as the one that was imported",
    "steepness": "Recruitment can hardly sustain any catch",
    "departure": "The estimate lies far from the published assessment's",
    "conditioned": "Published figures are taken as priors, so agreement with them is no check",
    "catches": "The fit implies a near collapse in the past",
    "other optima": "Another optimum fits about as well, with a different biomass",
    "refuge": "Most spawners are put where few fish are caught",
    "retrospective": "The estimates drift as years of data are added",
    "self-test": "The model does not recover its own simulated truth well",
    "length grid": "Fish outgrow the model's length classes, which distorts MSY",
    "plus group": "Fish still grow in the model's oldest age, which distorts MSY",
    "unfished level": "The unfished stock would not stay at K",
    "reference points": "MSY and B_MSY are not reliable",
    "local depletion": "A region is below the limit, though the stock as a whole is not",
    "hidden risk": "Regions fall below the limit in futures where the stock does not",
    "projection": "",  # each note gives its own
    "original's fit": "The fit differs from that of the imported assessment",
    "hessian": "The data hardly determine some parameters",
    "normal approximation": "The intervals rest on an approximation that fails its check",
    "mcmc": "The chains mix too slowly to be sure of the intervals",
    "movement": "Movement rests mostly on priors or fixed values, and not on data",
    "survey catchability": "Surveys with one gear need very different catchabilities",
    "edited": "The operating model may have been edited since it was made",
    "data": "Some data are missing or unused, and what they would estimate stays fixed",
    "runs": "Residuals come in runs, so the intervals may be too narrow",
    "jitter": "Many other starting values end at a worse optimum",
    "composition residuals": "The lengths or ages are not fitted as closely as their weights imply",
    "tag residuals": "The tags are not fitted well",
    "hindcast": "Some indices are forecast no better than by their last value",
    "slight": "Fish slightly outgrow the model's lengths or ages",
    "bounds": "Some estimates lie on their bounds",
    "profiles": "Some refits of the likelihood profiles did not converge",
    "undiagnosed": "No retrospective or other refit has checked the fit",
    "correlation": "Some estimates are strongly correlated",
}
_MOST_DETAILS = 2
Finding = tuple[str, str, str]  # its topic, the model's name or "", and what was found


class Concern(NamedTuple):
    headline: str
    scope: str  # the models of which it holds, if there are several
    details: list[str]

    def __str__(self) -> str:
        return f"{self.headline}{f' ({self.scope})' * bool(self.scope)}."


def gathered(findings: Iterable[Finding], models: int) -> list[Concern]:
    by_topic: dict[str, dict[str, list[str]]] = {}
    for topic, model, text in findings:
        by_topic.setdefault(topic, {}).setdefault(text, []).append(model)
    if "disagreement" in by_topic and "conditioned" in by_topic:  # they say the same
        by_topic["disagreement"] |= by_topic.pop("departure", {})
    found, order = [], list(HEADLINES)
    for topic, texts in by_topic.items():
        names = list(dict.fromkeys(name for each in texts.values() for name in each))
        details = [
            f"{scope}: {text}" if (scope := _scope(own, models)) else text
            for text, own in texts.items()
        ]
        topic, _, own_headline = topic.partition(": ")
        rank, is_set = order.index(topic if topic in order else "data"), models > MOST_MODELS_APART
        if is_set and "" not in names and len(names) < models / 3:  # few models move a set little
            rank = max(rank, order.index("data"))
        if is_set and "" not in names and len(details) > _MOST_DETAILS:
            details[_MOST_DETAILS:] = [f"And {len(details) - _MOST_DETAILS} more of the kind."]
        headline = own_headline or HEADLINES.get(topic, f"The check '{topic}' gives a warning")
        found.append((rank, Concern(headline, _scope(names, models), details)))
    return [concern for _, concern in sorted(found)]


def _scope(names: Sequence[str], models: int) -> str:
    names = list(dict.fromkeys(names))
    if models == 1 or "" in names:
        return ""
    if len(names) == models:
        return "both models" if models == 2 else f"all {models} models"
    if len(names) == 1 or models <= MOST_MODELS_APART:
        return joined(names)
    return f"{len(names)} of the {models} models"


def fit_findings(fit: xr.Dataset, checks: Mapping[str, tuple[str, str]]) -> Iterator[Finding]:
    """`checks` has the status and message of each of its verdicts."""
    name, wording, serious = fit.attrs["scenario"], Wording(fit), " ".join(structure_cautions(fit))
    found = [*_of_scenario(fit), *(("local depletion", text) for text in local_depletion(fit))]
    if fit.attrs["data_origin"] == "simulated":
        found.append(("simulated", "It is fitted to simulated data."))
    else:
        found += [("departure", text) for text in _departures(fit)]
    for check, (status, message) in checks.items():
        is_slight = check in ("length grid", "plus group") and message not in serious
        if check == "data":  # these have a topic of their own
            for note in assumption_notes(load_inputs(fit)):
                message = message.replace(note, "").strip()
        is_moot = check == "correlation" and checks["hessian"][0] == FAIL
        if status == WARN and message and not is_moot:
            found.append(("slight" if is_slight else check, message))
    if "movement" in fit:
        bases = Counter(row[-1].text for row in movement_table(fit).rows)
        if bases["the data"] < bases.total() / 2:
            text = f"Of {bases.total()} movement parameters, {bases['the data']} rest on the data."
            found.append(("movement", text))
    if fit.sizes["parameter"] and not checks.keys() & {"jitter", "retrospective", "self-test"}:
        found.append(("undiagnosed", "`hakesim diagnose` runs those checks on a stored fit."))
    yield from ((topic, name, wording.sentence(text)) for topic, text in found)


def operating_model_findings(name: str, model: xr.Dataset) -> Iterator[Finding]:
    if SCENARIO_FILE in model.indexes.get("input_file", ()):
        yield from ((topic, name, text) for topic, text in _of_scenario(model))
    if model.attrs["data_origin"] == "simulated":
        yield "simulated", name, "It is a simulated stock."
    else:
        source = "its fit" if "inputs" in model else "its source"
        yield "edited", name, f"It was made from {source}, and then given as a Dataset."


def projection_finding(note: str, models: Iterable[str]) -> Finding:
    """Its first sentence is its headline. A note names only the first model of which it holds."""
    whose, _, rest = note.partition(": ")
    headline = (rest if whose in models else note).partition(". ")[0].removesuffix(".")
    return f"projection: {headline}", "", note


def disagreements(status: Sequence[Status]) -> Iterator[Finding]:
    """Species for which two models' intervals of B/K in one year do not overlap."""
    for label, year in dict.fromkeys((each.label, each.year) for each in status):
        own = [x for x in status if (x.label, x.year) == (label, year) and x.is_usable]
        if own and max(x.depletion[0] for x in own) > min(x.depletion[2] for x in own) > min(
            x.depletion[0] for x in own
        ):
            levels = joined([f"{x.depletion[1]:.2f} K in {x.model}" for x in own])
            yield "disagreement", "", f"{label} is at {levels}."


def _of_scenario(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    scenario = load_inputs(result)
    published = (species.published for species in scenario.settings.species.values())
    for source in dict.fromkeys(each.source for each in published if each and each.prior_sd):
        text = f"It takes the figures of the {source} as priors, and so does not reproduce them."
        yield "conditioned", text
    yield from (("assumed data", note) for note in assumption_notes(scenario))


def _departures(fit: xr.Dataset) -> Iterator[str]:
    """A sentence for each species whose spawning biomass is over 25% from the published one."""
    unit = fit.spawning_biomass.units
    for name, species in load_inputs(fit).settings.species.items():
        if not (published := species.published):
            continue
        own = central(fit).sel(species=name, year=published.year)
        if abs(own.spawning_biomass / published.spawning_biomass - 1) > 0.25:
            theirs = published.spawning_biomass / published.unfished_spawning_biomass
            side = "more" if own.depletion > theirs else "less"
            meaning = f"Its projections start from the {side} hopeful of the two."
            if species.depletion_prior:
                meaning = "A prior holds its depletion, but not its biomass."
            yield (
                f"It puts {species.label or name} at {mass(own.spawning_biomass)} {unit} "
                f"({number(own.depletion, '.2f')} K) in {published.year}; the {published.source} "
                f"found {mass(published.spawning_biomass)} {unit} ({theirs:.2f} K). {meaning}"
            )
