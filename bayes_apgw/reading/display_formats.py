"""Recognises the columns of dates and durations in SAS, SPSS and Stata files.

These programs store times as plain numbers. Only a column's display format tells their unit and starting date.
"""

import re

from .times import DAY, MILLISECOND, SECOND, TimeCoding

_SAS_AND_STATA_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"

# Maps each of the date and time display formats of SAS, SPSS or Stata, as a regular expression, to the unit and
# starting date of the stored numbers. A pattern must match the whole format, and the first that matches is used.
type TimeFormats = dict[str, TimeCoding]

# Matches the optional width and number of decimals that end a SAS or SPSS display format, such as "9." in DATE9.
_WIDTH = r"\d*\.?\d*"
# The codes of a Stata format that shows only a time of day, which is read as a duration: hours, minutes, seconds, their
# decimals, am or pm, a literal character, and punctuation.
_STATA_TIME_OF_DAY = r"([Hh]{2}|MM|mm|SS|ss|\.s{1,3}|[aA]\.?[mM]|!.|[-.,:_/\\+ ])+"

STATA: TimeFormats = {
    rf"%-?t[cC]{_STATA_TIME_OF_DAY}": TimeCoding(MILLISECOND),
    r"%-?t[cC].*": TimeCoding(MILLISECOND, _SAS_AND_STATA_EPOCH),
    r"%-?t?d.*": TimeCoding(DAY, _SAS_AND_STATA_EPOCH),
    r"%-?tw.*": TimeCoding(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=52),
    r"%-?tm.*": TimeCoding(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=12),
    r"%-?tq.*": TimeCoding(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=4),
    r"%-?th.*": TimeCoding(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=2),
}

SPSS: TimeFormats = {
    rf"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS){_WIDTH}": TimeCoding(SECOND, _SPSS_EPOCH),
    rf"[DM]?TIME{_WIDTH}": TimeCoding(SECOND),
}

# SAS's display formats for dates. They are matched by their whole names, because a user's own format, such as YEARGRP,
# may start like one of them.
_SAS_DATES = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(MMYY|YYMM|YYQR?)[CDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]"
    r"|DAY|DOWNAME|WEEKDAY|JULDAY|JULIAN|MONNAME|MONTH|QTRR?|YEAR|MINGUO|NENGO"
    r"|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
# SAS's display formats for date-times.
_SAS_DATETIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT"
)
# SAS's display formats for times of day and durations.
_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIME|NLTIMAP"

SAS: TimeFormats = {
    rf"(?i)({_SAS_DATES}){_WIDTH}": TimeCoding(DAY, _SAS_AND_STATA_EPOCH),
    rf"(?i)({_SAS_DATETIMES}){_WIDTH}": TimeCoding(SECOND, _SAS_AND_STATA_EPOCH),
    rf"(?i)({_SAS_TIMES}){_WIDTH}": TimeCoding(SECOND),
}


def time_coding_of(display_format: str, formats: TimeFormats) -> TimeCoding | None:
    """How a column with this display format stores dates or durations, or None if it holds ordinary numbers.

    ``formats`` holds the date and time formats of the program (SAS, SPSS or Stata) that wrote the file.
    """
    for pattern, coding in formats.items():
        if re.fullmatch(pattern, display_format):
            return coding
    return None
