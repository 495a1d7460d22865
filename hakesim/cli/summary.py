"""What was found, in the terminal: one screen of it, or on request all."""

from hakesim.cli.display import say, show_table
from hakesim.estimation.verdicts.status import PASS
from hakesim.mse.evaluation.regional_statistics import has_regional_status
from hakesim.report.findings.procedures import Decision
from hakesim.report.findings.results import Findings
from hakesim.report.findings.scores import ProjectionScores
from hakesim.report.findings.status import status_summary
from hakesim.report.style import species_styles
from hakesim.report.tables.fits import interval_basis, status_table
from hakesim.report.tables.projections import fishery_performance, member_table
from hakesim.report.tables.regions import regional_status_table

_MOST_CONCERNS = 3


def show_findings(found: Findings, details: bool = False) -> None:
    say(found.title, "bold")
    if details:
        _show_fits(found)
    elif found.status:
        show_table(status_summary(found.status), names=2)
        say(found.status_basis)
    for checks in found.checks.values() if not found.is_set else ():
        if (verdict := checks.get("original's fit")) and verdict[0] == PASS:
            say(verdict[1], "green")
    if found.scores and details:
        _show_projections(found.scores)
    if found.runs is not None and (decision := found.decision):
        say()
        show_table(decision.summary())
        if details or decision.stands_in:
            for title, text in decision.statements().items():
                say(f"Objective {title}: {text}.")
        futures = f"{found.runs.sizes['replicate']:,} futures to {int(found.runs.year[-1])}."
        say(f"{futures} {_legend(decision, lists_assumed=not (details or decision.stands_in))}")
        if found.selection:
            say(found.selection, "yellow")
        for title, answer in decision.answers().items():
            say(f"{title}: {answer}" if title else answer, "bold")
    if found.scores and found.scores.countries:
        say(found.scores.countries["answer"], "bold")
    _show_concerns(found, details)


def _legend(decision: Decision, lists_assumed: bool) -> str:
    details = {cell.detail for row in decision.summary().rows for cell in row}
    parts = [
        "Cost is the catch given up.",
        "Close is within Monte Carlo error." * ("close" in details),
        "A yardstick knows the true stock." * ("a yardstick" in details),
        f"Assumed: {', '.join(decision.assumed)}." * bool(lists_assumed and decision.assumed),
    ]
    return " ".join(filter(None, parts))


def _show_concerns(found: Findings, details: bool) -> None:
    shown = found.concerns if details else found.concerns[:_MOST_CONCERNS]
    for concern in shown:
        say(f"WARN {concern}", "yellow")
        for text in concern.details if details else ():
            say(f"     {text}")
    if shown and not details:
        more = len(found.concerns) - len(shown)
        say(f"The report, or --details, explains these{f' and {more} more' * bool(more)}.")
    for failure in found.failures:
        say(f"FAIL {failure}", "red")


def _show_fits(found: Findings) -> None:
    if found.is_set:
        show_table(member_table(found.members))
        return
    for name, fit in found.fits.items():
        outcome = "converged" if fit.converged else "DID NOT CONVERGE"
        say(f"\n{name}: {outcome}, -ln L = {float(fit.nll.sum()):.2f}", "bold")
        show_table(status_table(fit))
        say(interval_basis(fit))
        for species, (label, _) in species_styles(fit).items() if has_regional_status(fit) else ():
            say(f"\n{label}, by region", "bold")
            show_table(regional_status_table(fit, species))
    if rest := [each for each in found.status if each.model not in found.fits]:
        show_table(status_summary(rest), names=2)


def _show_projections(scores: ProjectionScores) -> None:
    runs = scores.runs
    for title, part in scores.parts().items():
        say(f"\n{title}: {runs.sizes['replicate']} futures to {int(runs.year[-1])}", "bold")
        show_table(fishery_performance(part))
    say(f"Medians and 90% ranges. Risk is of falling below {scores.limit} after the first year.")
    for title, table in scores.trial_tables().items():
        say(f"\n{title}", "bold")
        show_table(table)
    if scores.countries:
        say()
        show_table(scores.countries["table"])
