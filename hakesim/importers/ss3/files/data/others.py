"""Data that are read past and refused: generalised size compositions, tags and morphs."""

from hakesim.importers.ss3.files.data.frame import Frame
from hakesim.importers.ss3.files.settings import number, whole
from hakesim.importers.ss3.files.tokens import Tokens


def pass_size_compositions(tokens: Tokens, frame: Frame) -> list[tuple[int, int]]:
    """The error distribution of each method, and the number of its parameter."""
    option = tokens.one(whole("the number of size composition methods", -1, 99), "sizefreq")
    count = int(tokens.one(whole("the number of methods", 0, 99)) if option < 0 else option)
    if not count:
        return []
    tokens.refuse("generalised size compositions", option)
    bins = tokens.vector(whole("the number of bins of each size method", 1, 9999), count)
    tokens.vector(whole("the units of each size method", 1, 2), count)
    tokens.vector(whole("the scale of each size method", 1, 4), count)
    tokens.vector(number("the constant added in each size method"), count)
    samples = tokens.vector(whole("the number of samples of each size method", 0), count)
    errors = []
    if option < 0:
        kinds = tokens.vector(whole("the error of each size method", 0, 3), count)
        parameters = tokens.vector(whole("the parameter of each size method", 0, 999), count)
        errors = [(int(kind), int(n)) for kind, n in zip(kinds, parameters, strict=True)]
    for each in bins:
        tokens.vector(number("the bins of a size method"), int(each))
    for each, rows in zip(bins, samples, strict=True):
        columns = {"method": whole("the method"), "year": whole("the year")}
        tokens.table("size compositions", columns, 5 + frame.sexes * int(each), rows=int(rows))
    return errors


def pass_tags(tokens: Tokens) -> int:
    """The number of groups released."""
    option = tokens.one(whole("the option for tags", 0, 2), "do.tags")
    if not option:
        return 0
    tokens.refuse("tags", option)
    groups = int(tokens.one(whole("the number of tag groups", 0)))
    recaptures = int(tokens.one(whole("the number of recapture events", 0)))
    tokens.one(whole("the mixing period of tags", 0))
    tokens.one(whole("the longest time at liberty", 0))
    if option == 2:
        tokens.one(whole("the fewest recaptures of a group", 0))
    tokens.table("tag releases", {"group": whole("the tag group")}, 7, rows=groups)
    tokens.table("recaptures", {"group": whole("the tag group", 1, groups)}, 4, rows=recaptures)
    return groups


def pass_morph_compositions(tokens: Tokens) -> None:
    if use := tokens.one(whole("the switch for morph compositions", 0, 1), "morphcomp"):
        tokens.refuse("morph compositions", use)
        rows = int(tokens.one(whole("the number of morph compositions", 0)))
        morphs = int(tokens.one(whole("the number of morphs", 1, 999)))
        tokens.one(number("the constant added to morph compositions"))
        tokens.table("morph compositions", {"year": whole("the year")}, 4 + morphs, rows=rows)
