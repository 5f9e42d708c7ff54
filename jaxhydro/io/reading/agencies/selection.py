"""Which of a file's series make the record."""

from collections import defaultdict
from dataclasses import replace

from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.agencies.series import Series, number
from jaxhydro.io.reading.layout import Layout


def choose(series: list[Series], stated: Layout) -> list[Series]:
    """One series for each site. The stated columns name sites, series or variables."""
    wanted = stated.columns or ()
    sites = [*dict.fromkeys(each.site for each in series)]
    names = [name for name in wanted if name not in sites]
    sites = [name for name in wanted if name in sites] or sites
    order = {site: at for at, site in enumerate(sites)}
    own = sorted((x for x in series if x.site in order), key=lambda each: order[each.site])
    if names:
        chosen = filled([each for name in names for each in named(own, name)])
        if not chosen:
            raise InputError(f"There are no values of {listing(names)}.")
    else:
        chosen = _preferred(own, stated.variable)
    require_one_for_each_site(chosen, bool(names))
    if not names:
        taken = {each.name for each in chosen}
        kinds = (None, chosen[0].quantity.variable)
        others = [x.name for x in own if x.rank is not None or x.quantity.variable not in kinds]
        if others := [name for name in dict.fromkeys(others) if name not in taken]:
            warn(f"Read {listing(sorted(taken))}, and left out {listing(others, 10)}.")
    read = {each.site for each in chosen}
    if lacking := [site for site in sites if site not in read]:
        warn(f"Left out {listing(lacking, 30)}, which has no values of {chosen[0].name}.")
    for note in dict.fromkeys(note for each in chosen for note in each.notes):
        warn(note)
    return chosen


def _names(series: list[Series]) -> str:
    return listing([*dict.fromkeys(each.name for each in series)], 50) or "none"


def named(series: list[Series], name: str) -> list[Series]:
    if exact := [each for each in series if each.name.casefold() == name.casefold()]:
        return exact
    found = [x for x in series if x.answers_to(name) or x.quantity.variable == name.casefold()]
    if not found:
        sites = listing([*dict.fromkeys(each.site for each in series if each.site)], 20)
        raise InputError(
            f"There is no site or series {name!r}. The series are {_names(series)}"
            + (f", and the sites {sites}." if sites else ".")
        )
    # A parameter's name means its daily mean, where there are extremes too.
    best = min((each.rank for each in found if each.rank is not None), default=None)
    return [each for each in found if each.rank == best]


def filled(series: list[Series]) -> list[Series]:
    parsed = [replace(each, readings=list(each.readings)) for each in dict.fromkeys(series)]
    return [
        each
        for each in parsed
        if any(
            x.text.strip("-") and number(x.text) not in each.quantity.missing for x in each.readings
        )
    ]


def _preferred(series: list[Series], variable: str | None) -> list[Series]:
    fitting = [each for each in series if variable and each.quantity.variable == variable] or series
    for rank in sorted({each.rank for each in fitting if each.rank is not None}):
        if chosen := filled([each for each in fitting if each.rank == rank]):
            return chosen
    raise InputError(
        "There are no values of mean discharge or of precipitation. To read another series, "
        f"choose with --column from {_names(series)}. To read several, give --variables."
    )


def require_one_for_each_site(chosen: list[Series], by_name: bool) -> None:
    at_site = defaultdict(list)
    for each in chosen:
        at_site[each.site or (each.name if by_name else "")].append(each)
    for site, own in at_site.items():
        if len(own) > 1:
            raise InputError(
                f"{f'Site {site}' if site else 'The file'} has {len(own)} such series. "
                f"Choose with --column from {_names(own)}."
            )
    if len({each.quantity[:2] for each in chosen}) > 1:
        raise InputError(
            f"The series {_names(chosen)} differ in variable or units. Choose one kind with "
            "--column, or several variables with --variables."
        )
