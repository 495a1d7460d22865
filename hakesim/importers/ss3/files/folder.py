"""A folder of SS3 files, read together."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from hakesim.errors import InputError
from hakesim.importers.ss3.files import agreement
from hakesim.importers.ss3.files.control.file import Control, read_control
from hakesim.importers.ss3.files.data.file import Data, read_data
from hakesim.importers.ss3.files.estimates import Estimates, read_estimates
from hakesim.importers.ss3.files.forecast import Forecast, read_forecast
from hakesim.importers.ss3.files.masses import Masses, read_masses
from hakesim.importers.ss3.files.output import Output, read_output
from hakesim.importers.ss3.files.settings import Unsupported
from hakesim.importers.ss3.files.starter import Starter, read_starter
from hakesim.importers.ss3.files.tokens import Tokens

_STARTER = "starter.ss"
_ESTIMATES = ("ss3.par", "ss.par")
_OUTPUTS = ("ss_summary.sso", "ss_summary.sso.xz", "Report.sso", "Report.sso.xz")


@dataclass(frozen=True)
class Ss3Files:
    folder: Path
    starter: Starter
    data: Data
    control: Control
    forecast: Forecast | None
    masses: Masses | None
    estimates: Estimates | None  # only if they fit; each parameter of `control` then has its own
    output: Output | None
    unsupported: list[Unsupported]
    notes: list[str]

    @property
    def version(self) -> tuple[int, ...] | None:
        """That of the run, or else the latest that wrote an input file."""
        if self.output and self.output.version:
            return self.output.version
        written = (self.starter.version, self.data.version, self.control.version)
        return max((each for each in written if each and each[2:] and each[1] >= 30), default=None)


def is_ss3_folder(path: str | PathLike[str]) -> bool:
    """Whether `path` is a starter file, or a folder that holds one."""
    path = Path(path)
    try:
        files = list(path.iterdir()) if path.is_dir() else [path]
        return any(each.name.lower() == _STARTER and each.is_file() for each in files)
    except OSError:
        return False


def read_folder(path: str | PathLike[str]) -> Ss3Files:
    """Read an SS3 3.30 model from its folder or its starter file."""
    path = Path(path)
    starter = path if path.is_file() else _needed(path, _STARTER, "An SS3 model starts from it")
    opened: list[Tokens] = []
    try:
        return _read(starter, opened)
    except InputError as error:
        lines = [str(error)]
        if opened and (opened[-1].version or (3, 30)) < (3, 30) and "3.24" not in str(error):
            lines.append("The file is marked as older than SS3 3.30: convert it with ss_trans.")
        if refused := [f"  {each}" for tokens in opened for each in tokens.unsupported]:
            lines += ["Before that point, the model has what is not supported:", *refused]
        raise InputError("\n".join(lines)) from None


def _read(starter_path: Path, opened: list[Tokens]) -> Ss3Files:
    def open_(path: Path) -> Tokens:
        opened.append(Tokens(path))
        return opened[-1]

    folder, named = starter_path.parent, f"{starter_path.name} names it"
    starter = read_starter(open_(starter_path))
    data = read_data(open_(_needed(folder, starter.data_file, named)))
    forecast_path = _find(folder, "forecast.ss")
    forecast = read_forecast(open_(forecast_path)) if forecast_path else None
    ahead, back = forecast.years if forecast else 1, int(starter.retrospective)
    control_path = _needed(folder, starter.control_file, named)
    control = read_control(open_(control_path), data, ahead, back)
    masses = None
    if control.empirical_masses:
        path = _needed(folder, "wtatage.ss", f"{control.empirical_masses.place} asks for it")
        masses = read_masses(open_(path), data, data.years[-1] + max(ahead, 1))
    notes = [note for tokens in opened for note in tokens.notes]
    output = _output(folder, notes)
    estimates = _estimates(folder, starter, control, output, notes)
    if estimates:
        control = read_control(Tokens(control_path), data, ahead, back, estimates)
    elif starter.start_from_par:
        what = "starting from a .par file that is missing or does not fit the control file"
        opened[0].refuse(what, starter.start_from_par)
    if output and (why := next(agreement.output_misfits(output, starter, data, control), "")):
        output = replace(output, stale=why)
        notes.append(f"{output.file} is not from these input files: {why}.")
    elif output and estimates and not _same_run(estimates, output):
        notes.append(
            f"{estimates.file} and {output.file} are from different runs: their objectives are "
            f"{estimates.objective:g} and {output.total:g}."
        )
    unsupported = [each for tokens in opened for each in tokens.unsupported]
    return Ss3Files(
        folder, starter, data, control, forecast, masses, estimates, output, unsupported, notes
    )


def _output(folder: Path, notes: list[str]) -> Output | None:
    for name in _OUTPUTS:
        try:
            if path := _find(folder, name):
                return read_output(path)
        except InputError as error:
            notes.append(f"{error} It is left out.")
    return None


def _same_run(estimates: Estimates, output: Output) -> bool:
    return not estimates.objective or agreement.same(estimates.objective, output.total)


def _estimates(
    folder: Path, starter: Starter, control: Control, output: Output | None, notes: list[str]
) -> Estimates | None:
    fitting = []
    for name in _ESTIMATES:
        try:
            found = read_estimates(path) if (path := _find(folder, name)) else None
        except InputError as error:
            notes.append(f"{error} Its estimates are left out.")
            continue
        if found and (why := next(agreement.estimates_misfits(found, control, starter), "")):
            notes.append(f"{found.file} does not fit the input files, and is left out: {why}.")
        elif found:
            fitting.append(found)
    of_the_run = [each for each in fitting if output and _same_run(each, output)]
    return next(iter(of_the_run + fitting), None)


def _find(folder: Path, name: str) -> Path | None:
    """The file of that name in any case, as on the systems where most models are made."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists():
                path /= part
                continue
            alike = sorted(each for each in path.iterdir() if each.name.lower() == part.lower())
            if len(alike) > 1:
                names = " and ".join(each.name for each in alike)
                raise InputError(f"{path}: {names} could each be {part}. Keep only one.")
            if not alike:
                return None
            path = alike[0]
        return path if path.is_file() else None
    except OSError:
        return None


def _needed(folder: Path, name: str, why: str) -> Path:
    if path := _find(folder, name):
        return path
    raise InputError(f"{folder}: has no file {name}. {why}: check the path and the name.")
