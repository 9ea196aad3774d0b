"""What the title of a column says about its role."""

import re

_UNITS = r"milliseconds|msec|ms|seconds?|secs?|minutes?|mins?|hours?|hrs?|days?|weeks?|months?|years?|yrs?"
_BRACKETS = r"\s*[(\[].*[)\]]"
_UNIT = rf"(?:{_BRACKETS}|\s*/.+|[\s_.,-]*(?:in[\s_.])?(?i:{_UNITS}|[shd])\.?)?"
# In order of trust. A capital T, H or S alone is far more often a species.
_TIMES = [
    re.compile(each)
    for each in (
        rf"(?i:(?:elapsed[ _.]?)?times?(?:[ _.]?(?:points?|elapsed))?|\[time\]|elapsed|zeit){_UNIT}|Times?H",
        rf"t{_UNIT}|T{_BRACKETS}",
        rf"(?i:{_UNITS}|zt|ct|hpf|position_t)(?:{_BRACKETS})?|h|(?i:time)[ _.].+",
        rf"(?i:date|date[ _./]?time|time[ _]?stamp)(?:{_BRACKETS})?",
    )
]
_NUMBERED = r"(?:[ _.]?(?:id|no\.?|nr\.?|number|name|index|label|#))?"
FRAME = re.compile(rf"(?i)(?:frame|slice|step|cycle){_NUMBERED}")
RUN = re.compile(rf"(?i)(?:run|replicate|replication|trajectory){_NUMBERED}")
_UNITS_OF_STUDY = (
    "cell|well|track|trace|traj|roi|rep|sample|subject|series|trial|animal|mouse|individual|object"
    "|nucleus|site|position|plate|experiment|simulation|realisation|realization"
)
# These can also be something measured, so their values must agree.
PERHAPS_RUN = re.compile(rf"(?i)(?:{_UNITS_OF_STUDY}){_NUMBERED}|id|label|condition|group")
INDEX = re.compile(
    r"(?i)unnamed: ?\d+.*|index|idx|level_\d+|\.\.\.\d+|row(?:[ _.]?(?:id|names?|number|no))?"
    r"|obs|no\.|#|id|.+[ _.]id"
)
# In a long table these say what was measured, so they must not split the runs.
VARIABLE = re.compile(r"(?i)variable|species|gene|channel|reporter|observable|analyte")
CELL = re.compile(
    rf"(?i:{_UNITS_OF_STUDY}|run|replicate|trajectory|mean|dish|plant|seedling|embryo|fly|worm|neuron)"
    r"[ _.#-]*(?:\d+|(?<=[ _.-])[A-Za-z]\d*)|\d+"
)
WELL = re.compile(r"[A-P](?:0?[1-9]|1\d|2[0-4])")
# Beside cells or wells, these are not one more of them.
BESIDE_CELLS = re.compile(
    r"(?i)(?:background|bc?kgd?|bg|blank|temp(?:erature)?)(?![a-z]).*|T[^\w\s].*"
)
# A sample that is named by its time, as in ZT4_rep2, 12h or 18.
SAMPLE = re.compile(
    rf"(?i)(?:(zt|ct|x|t|time|h|day|d)[ _.]?)?(-?\d+(?:[.,]\d+)?) ?({_UNITS}|[shd])?"
    r"(?:[ _.-]*r(?:ep(?:licate)?)?[ _.]?\d+|[_-]\d|[ _.-]?[a-c])?"
)
SAMPLE_OF_A_DAY = re.compile(r"(?i)[zc]t")


def time_titles(titles: list[str]) -> list[str]:
    """Those that are most surely the time."""
    return next((found for each in _TIMES if (found := list(filter(each.fullmatch, titles)))), [])


def unit_in(title: str) -> str | None:
    title = re.sub(r"^(Times?)H$", r"\1 h", title)
    forms = rf"[(\[](?!time)(.+)[)\]]|/(?![Tt]ime)(.+)|(?i:(?:^|[\s_.,])({_UNITS}|[shd]))$"
    found = re.search(forms, title)
    return found and found[found.lastindex or 0].strip()
