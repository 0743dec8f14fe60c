"""The options that say how a file is to be read. Each has one name, whoever the caller is."""

from __future__ import annotations

import re

#: For any table.
TABLE_OPTIONS = ("encoding", "sheet")
#: For any table with times.
TIME_OPTIONS = ("timezone", "written_in", "date_order", "stamps", "time_columns", "where")
#: For columns of values.
VALUE_OPTIONS = ("column", "unit", "energy", "sun_column", "sun_unit", "seasons", "tier")
#: For thermostats' logs.
LOG_OPTIONS = ("columns", "units")
FILE_OPTIONS = (*TABLE_OPTIONS, *TIME_OPTIONS, *VALUE_OPTIONS, *LOG_OPTIONS)

# A message names an option as in "set unit", "with where" or "in time_columns".
_NAMED = re.compile(rf"\b(?:[Ss]et|with(?: a)?|in) ({'|'.join(FILE_OPTIONS)})\b")


def options_named(message: str) -> list[str]:
    return list(dict.fromkeys(_NAMED.findall(message)))
