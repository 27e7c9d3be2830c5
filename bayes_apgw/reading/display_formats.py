"""SAS, SPSS and Stata store times as plain numbers. Only a column's display format says what they count."""

import re

from .times import DAY, MILLISECOND, SECOND, Clock

_SAS_AND_STATA_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"

# Each pattern is for a whole format, and the first that matches decides.
type Meanings = dict[str, Clock]

_WIDTH = r"\d*\.?\d*"
# Hours, minutes, seconds, their decimals, am or pm, a literal character, and punctuation.
_STATA_TIME_OF_DAY = r"([Hh]{2}|MM|mm|SS|ss|\.s{1,3}|[aA]\.?[mM]|!.|[-.,:_/\\+ ])+"

STATA: Meanings = {
    rf"%-?t[cC]{_STATA_TIME_OF_DAY}": Clock(MILLISECOND),
    r"%-?t[cC].*": Clock(MILLISECOND, _SAS_AND_STATA_EPOCH),
    r"%-?t?d.*": Clock(DAY, _SAS_AND_STATA_EPOCH),
    r"%-?tw.*": Clock(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=52),
    r"%-?tm.*": Clock(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=12),
    r"%-?tq.*": Clock(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=4),
    r"%-?th.*": Clock(DAY, _SAS_AND_STATA_EPOCH, periods_per_year=2),
}

SPSS: Meanings = {
    rf"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS){_WIDTH}": Clock(SECOND, _SPSS_EPOCH),
    rf"[DM]?TIME{_WIDTH}": Clock(SECOND),
}

# Whole names, since a user's own format, such as YEARGRP or TIMEPT, may start like one of SAS's.
_SAS_DATES = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(MMYY|YYMM|YYQR?)[CDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]"
    r"|DAY|DOWNAME|WEEKDAY|JULDAY|JULIAN|MONNAME|MONTH|QTRR?|YEAR|MINGUO|NENGO"
    r"|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_DATETIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT"
)
_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIME|NLTIMAP"

SAS: Meanings = {
    rf"(?i)({_SAS_DATES}){_WIDTH}": Clock(DAY, _SAS_AND_STATA_EPOCH),
    rf"(?i)({_SAS_DATETIMES}){_WIDTH}": Clock(SECOND, _SAS_AND_STATA_EPOCH),
    rf"(?i)({_SAS_TIMES}){_WIDTH}": Clock(SECOND),
}


def clock_of(display_format: str, meanings: Meanings) -> Clock | None:
    """None for a format of plain numbers."""
    for pattern, clock in meanings.items():
        if re.fullmatch(pattern, display_format):
            return clock
    return None
