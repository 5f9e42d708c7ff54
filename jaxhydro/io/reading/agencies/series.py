"""What describes an agency's layout, and how its text becomes series by that description."""

import re
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, pairwise
from typing import Any, Literal, NamedTuple

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.rows import COMMENT, split_line
from jaxhydro.io.reading.table import on_lines, require_size, rows_by

_ANY_CASE_AND_LINE = re.IGNORECASE | re.MULTILINE
_DELIMITERS = "\t;,|"
_TO_COMMAS = str.maketrans(_DELIMITERS, ",,,,", '"')
# A row of RDB's formats, of units, or with no digit at all.
_NO_DATA = re.compile(r"(\d+[sdn],\d+[sdn]\b|\(\)[ ,]).*|\D*", re.IGNORECASE)
_NOTE = re.compile(r"[^\W\d_]+\b(?!.*(\d{6}|\d{4}-\d\d,|\d[-/.]\d+[-/.]\d))")  # a word, and no date
_COMPACT = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?: ?(\d\d):?(\d\d)?)?)?")
_NOT_A_FLUX = re.compile("storage|level|evap|temp|stage|snow|accumulated", re.IGNORECASE)


class Element(NamedTuple):
    """What a column or a code stands for."""

    variable: str | None = None  # flow, precipitation, tmax, tmin, tmean or pet
    unit: str = ""  # after scaling
    scale: float = 1.0
    missing: tuple[float, ...] = ()
    trace: float | None = None
    note: str = ""  # a warning, if it is read

    @property
    def rank(self) -> int | None:
        return {FLOW: 0, PRECIPITATION: 10}.get(self.variable or "")


Description = tuple[Element, int | None, tuple[str, ...]]  # with a series' rank and aliases
_Describer = Callable[["RowBlock", str, str], Description | None]


class QualityFlag(NamedTuple):
    meaning: str  # to follow "3 values that"
    effect: Literal["gap", "kept", "zero if blank"] = "gap"


class Observation(NamedTuple):
    line: int
    date: str
    text: str
    flag: QualityFlag | None = None


@dataclass(frozen=True, eq=False)
class StationSeries:
    site: str  # empty where the file names none
    name: str
    element: Element
    observations: Iterable[Observation]  # used once, so that unchosen series stay unparsed
    rank: int | None  # the lowest is read by default, and None only by name
    aliases: tuple[str, ...] = ()
    version: str = ""  # tells series of one name at one site apart

    def answers_to(self, name: str) -> bool:
        return name.casefold() in (each.casefold() for each in (self.name, *self.aliases))


@dataclass(frozen=True, kw_only=True)
class AgencyLayout:
    """Columns are given by patterns of their names, which match in any case.

    Columns named "element", "unit" and "version" say what each row holds.
    """

    name: str
    # Sought in the `plain` text. It ends in the header, or else where the first row begins.
    sign: str
    names: tuple[str, ...] = ()  # of delimited columns that have no header
    row: str = ""  # a whole line, with a group for each column; "fields" is a run of fixed fields
    delimiters: str = _DELIMITERS
    ragged: bool = False  # whether a row may leave out its last cells
    in_frames: bool = False  # whether it also comes as a DataFrame
    # Further columns, whose one value is in the preamble.
    stated: Mapping[str, str] = field(default_factory=dict)
    site: str = "site"
    date: tuple[str, ...] = ("date",)  # or the year, the month and the day
    values: str = ""  # by default, the column "value" and those that `elements` has
    elements: Mapping[str, Element] | None = None  # or else the name and the unit tell
    missing: tuple[float, ...] = ()
    flags: Mapping[str, Mapping[str, QualityFlag]] | None = None  # {} is the column of values
    refusal: str = ""
    rule: "Callable[[RowBlock], list[StationSeries]] | None" = None  # in place of their `series`

    def signs_in(self, text: str) -> Iterator[re.Match[str]]:
        return re.finditer(self.sign, text, _ANY_CASE_AND_LINE)

    def read_text(self, text: str, options: Layout) -> list[StationSeries]:
        return self.read_blocks(_blocks_of(text, self, options))

    def read_blocks(self, blocks: "list[RowBlock]") -> list[StationSeries]:
        return _joined([each for block in blocks for each in (self.rule or RowBlock.series)(block)])


def _described(block: "RowBlock", name: str, units: str) -> Description:
    if (elements := block.layout.elements) is None:
        units = units or "".join(re.findall(r"\((.*)\)$", name))
        unit = recognise(units)
        other = _NOT_A_FLUX.search(name) or (units and not unit)
        variable = None if other else stated_variable([name], unit)
        element = Element(variable, unit.name if unit else units)
        return element, None if other else element.rank or 0, ()
    for pattern, element in elements.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return element, element.rank, ()
    legend = rf"^[#\d -]*{re.escape(name)} *[:=].*?\bin \(?(0\.0?1)\b"
    return Element(scale=float(block.stated(legend) or 1)), None, ()


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Rows under one header and one preamble."""

    names: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    layout: AgencyLayout
    options: Layout  # as the user stated them
    preamble: str = ""  # as `plain` text

    def find(self, pattern: str) -> str | None:
        return next((x for x in self.names if re.fullmatch(pattern, x, re.IGNORECASE)), None)

    def has(self, *patterns: str) -> bool:
        return all(map(self.find, patterns))

    def cells(self, *patterns: str) -> Sequence[str]:
        """The column that matches the earliest pattern, or a blank one."""
        name = next(filter(None, map(self.find, patterns)), None)
        return [""] * len(self.lines) if name is None else self[name]

    def __getitem__(self, name: str) -> Sequence[str]:
        return self.columns[self.names.index(name)]

    def stated(self, pattern: str) -> str:
        """What the preamble has in the pattern's group, or nothing."""
        found = re.search(pattern, self.preamble, _ANY_CASE_AND_LINE)
        return found[found.lastindex or 0].strip(" ,") if found else ""

    def with_columns(self, **columns: Sequence[str]) -> "RowBlock":
        """They stand first, and so hide others of their names."""
        names, cells = [*columns, *self.names], [*columns.values(), *self.columns]
        return replace(self, names=names, columns=cells)

    def laid_out(self, **facts: Any) -> "RowBlock":
        return replace(self, layout=replace(self.layout, **facts))

    def dates(self) -> list[str]:
        """In ISO form, if they are in parts or compact. Other forms are left to the table."""
        parts = [self.cells(each) for each in self.layout.date if self.has(each)]
        if len(parts) < 2:
            return [*map(_iso, self.cells(self.layout.date[0]))]
        dates = zip(*parts, strict=True)
        return ["-".join(x.removesuffix(".0").zfill(2) for x in date if x) for date in dates]

    def flags(self, name: str) -> list[QualityFlag | None]:
        """The first that applies to each value of this column."""
        found: list[QualityFlag | None] = [None] * len(self.lines)
        for column, known in (self.layout.flags or {}).items():
            cells = self.cells(column.format(re.escape(name)))
            own = {
                cell: next((known[x] for x in known if re.fullmatch(x, cell)), None)
                for cell in set(cells)
            }
            found = [flag or own[cell] for flag, cell in zip(found, cells, strict=True)]
        return found

    def series(self, describe: _Describer = _described) -> list[StationSeries]:
        """A series for each site and element. `describe` is given the element's name and units."""
        layout, dates = self.layout, self.dates()
        if not self.has(layout.date[0]):
            return []
        keys = (self.cells(x) for x in (layout.site, "element", "unit", "version"))
        groups = rows_by(zip(*keys, strict=True))
        numbered = layout.names or [*re.compile(layout.row).groupindex]
        places = {name: (f"{at}", f"column {at}") for at, name in enumerate(numbered, 1)}
        values = re.compile(layout.values or "|".join(["value", *(layout.elements or ())]), re.I)
        found = []
        for column in filter(values.fullmatch, dict.fromkeys(self.names)):
            cells = (self.lines, dates, self[column], self.flags(column))
            for (site, name, unit, version), rows in groups.items():
                if description := describe(self, name := name or column, unit):
                    element, rank, aliases = description
                    element = element._replace(missing=element.missing or layout.missing)
                    own = map(Observation, *(map(each.__getitem__, rows) for each in cells))
                    aliases = (*aliases, version, column, *places.get(column, ()))
                    found.append(StationSeries(site, name, element, own, rank, aliases, version))
        return found


def _iso(stamp: str) -> str:
    if found := _COMPACT.fullmatch(stamp.removesuffix(".0")):
        stamp = "-".join(filter(None, found.groups()[:3]))
        stamp += f" {found[4]}:{found[5] or '00'}" if found[4] else ""
    return stamp[:7] if stamp[7:] == "-00" else stamp  # day 0 stands for the month


def plain(text: str) -> str:
    """With bare commas between cells, so that a layout is known however it was saved."""
    return ",".join(cell.strip(" ") for cell in text.translate(_TO_COMMAS).split(","))


def _blocks_of(text: str, layout: AgencyLayout, options: Layout) -> list[RowBlock]:
    """A block wherever the sign recurs with a header or a preamble of its own."""
    whole = plain(text)
    lines, plains = text.split("\n"), whole.split("\n")
    ends = [*accumulate(len(line) + 1 for line in plains)]
    signs = [*layout.signs_in(whole)]
    starts = {x.start(): x.end() for x in reversed(signs)}  # an empty match may recur, longer
    spans = [(bisect(ends, at), bisect(ends, starts[at])) for at in sorted(starts)]
    headed = not (layout.names or layout.row)
    sections: list[tuple[str, str, list[int]]] = []
    top, notes = 0, []
    for (_, start), (end, _) in pairwise([*spans, (len(lines), 0)]):
        rows = [at for at in range(start + headed, end) if not COMMENT.match(lines[at])]
        rows = [at for at in rows if not _NO_DATA.fullmatch(plains[at])]
        while len(rows) > 1 and _NOTE.match(plains[rows[-1]]) and not _NOTE.match(plains[rows[0]]):
            notes.append(rows.pop())
        header = lines[start].strip(" ") if headed else ""
        if rows and "," in header and "," not in plains[rows[0]] and not layout.ragged:
            continue  # prose that quotes the header
        preamble = "\n".join(plains[top:start]).strip(" ,\n")
        if sections and sections[-1][1] == header and not preamble:
            sections[-1][2].extend(rows)
        else:
            sections.append((preamble, header, rows))
        top = rows[-1] + 1 if rows else start + headed
    if sections and not any(rows for _, _, rows in sections):
        raise InputError("It has a header, and no rows below it.")
    blocks = []
    for preamble, header, rows in sections:
        if rows and (cut := _cut(header, {at + 1: lines[at] for at in rows}, layout)):
            block = RowBlock(*cut, [at + 1 for at in rows], layout, options, preamble)
            facts = {k: block.stated(x).replace(",", ", ") for k, x in layout.stated.items()}
            blocks.append(block.with_columns(**{k: [x] * len(rows) for k, x in facts.items() if x}))
        elif rows and blocks:
            raise InputError(f"From line {rows[0] + 1} on, it has not the layout of {layout.name}.")
    if blocks and notes:
        warn(f"Ignored the notes on {on_lines(at + 1 for at in sorted(notes))}.")
    return blocks


def _cut(
    header: str, lines: dict[int, str], layout: AgencyLayout
) -> tuple[list[str], Sequence[Sequence[str]]] | None:
    """The names and the columns; or None if the rows show that this is another layout."""
    if layout.row:
        pattern, rows = re.compile(layout.row, re.ASCII), []
        for at, line in lines.items():
            if (found := pattern.fullmatch(line.rstrip())) is None:
                raise InputError(f"Line {at} is not a whole line of {layout.name}.")
            rows.append([x if k == "fields" else x.strip() for k, x in found.groupdict().items()])
        return [*pattern.groupindex], [*zip(*rows, strict=True)]
    first = header or next(iter(lines.values()))
    delimiter = max(_DELIMITERS, key=first.count) if "," in plain(first) else " "
    if delimiter not in layout.delimiters:
        return None
    rows = [split_line(line, delimiter) for line in lines.values()]
    names = split_line(re.sub('^("?)# *', r"\1", header), delimiter) or [*layout.names]
    while not names[-1]:
        names.pop()
    require_size(len(rows), len(names))
    # Between spaces, a blank cell would shift those after it.
    least = 1 if layout.ragged and delimiter != " " else len(names)
    for at, row in zip(lines, rows, strict=True):
        if any(row[len(names) :]) or len(row) < least:
            if not header and row is rows[0]:
                return None
            raise InputError(
                f"Line {at} has {counted(len(row), 'cell')}, but this table of {layout.name} has "
                f"{len(names)}. Correct it, or remove it if it holds no data."
            )
        row.extend([""] * (len(names) - len(row)))
    return names, [*zip(*rows, strict=False)][: len(names)]


def _joined(series: list[StationSeries]) -> list[StationSeries]:
    """One series from its parts in several blocks, and a name of its own for each version."""
    parts = rows_by((x.site, x.name, x.version, x.element[:3], x.aliases) for x in series)
    versions = rows_by(key[:2] for key in parts)
    joined = []
    for rows in parts.values():
        each = series[rows[0]]
        if len(versions[each.site, each.name]) > 1:
            name = f"{each.name} ({each.version or 'in'} {each.element.unit})"
            each = replace(each, name=name, aliases=(each.name, *each.aliases))
        own = chain.from_iterable([series[at].observations for at in rows])
        joined.append(replace(each, observations=own))
    return joined
