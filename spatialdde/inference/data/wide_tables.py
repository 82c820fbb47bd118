"""Tables whose times run across the columns, as those of Johns Hopkins University do."""

from spatialdde.case.schema.data import FileSection
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError
from spatialdde.inference.data.row_times import time_choices
from spatialdde.model.expressions.syntax import names_in, parse
from spatialdde.tables import Table, dates
from spatialdde.tables.numbers import is_number
from spatialdde.tables.periods import period_readings


def with_a_time_column(table: Table, section: FileSection, timeline: Timeline) -> Table:
    """The table with a row for each time. The values take the one name that the series use and no column has."""
    across = [name for name in table.columns if _is_a_time(name)]
    # Climate tables have these beside a column of years.
    are_months = all(name.isalpha() for name in across)
    if len(across) < 2 or not (are_months or _lacks_its_time_column(table, section, timeline)):
        return table
    if are_months and (len(across) < 6 or any(each.column in across for each in section.series.values())):
        return table
    for name in table.columns[table.columns.index(across[0]) :]:
        if name not in across and name[0].isdigit():
            raise InputError(
                f'{table.name}: the heading "{name}" stands among times, but is none. Correct it.'
            )
    formulas = [each.column for each in section.series.values() if each.column not in table]
    names = list(dict.fromkeys(name for each in formulas for name in _names(each) if name not in table))
    if len(names) > 1:
        raise InputError(
            f"the times run across the columns of {table.name}, so it holds one quantity, and not "
            f"{' and '.join(names)}. Read each from a table of [data.more], and choose its rows with where."
        )
    heading = (
        "month" if are_months else "year" if all(map(is_number, across)) and len(across[0]) == 4 else "date"
    )
    if heading in table:
        raise InputError(
            f'{table.name}: has times across its columns, and a column "{heading}" too. Rename that.'
        )
    return table.turned(across, (heading, names[0] if names else "value"))


def _lacks_its_time_column(table: Table, section: FileSection, timeline: Timeline) -> bool:
    if section.date is None:
        return not time_choices(table, timeline)
    return isinstance(section.date, str) and not any(
        name in table for name in (section.date, *_names(section.date))
    )


def _is_a_time(name: str) -> bool:
    is_period = not is_number(name) and period_readings(name)
    return bool(
        dates.readings(name) or dates.readings_in(name, dates.LEAP_YEAR) or is_period or dates.is_year(name)
    )


def _names(formula: str) -> list[str]:
    try:
        return [name for name in names_in(parse(formula), with_calls=False) if name != "pi"]
    except InputError:
        return [formula]
