"""The words with which programs and queues say how a run went."""

import re
from collections.abc import Callable
from unicodedata import normalize


def _any_of(pattern: str) -> Callable[[str], bool]:
    compiled = re.compile(pattern, re.IGNORECASE)
    return lambda text: compiled.fullmatch(normalize("NFKC", text)) is not None


# Cells. R writes NA for an empty one, and Fortran prints stars for a number that is too wide.
is_blank = _any_of(r"|-|<?na>?|n/a|#n/a|null|none")
is_not_finite = _any_of(
    r"[+-]?([qs]?nan[qs]?(\(\w*\))?|inf(inity)?|1\.#(inf|ind|[qs]nan)\w*)|\*+"
    r"|#(num!|value!|div/0!|null!|ref!)"
)
says_failure = _any_of(
    r"(fail(ed|ure)?|error|time[ _]?out|timed[ _]out|cancell?ed|killed|aborted|crashed|diverged"
    r"|out[ _]of[ _]memory|oom|(node|boot)_fail|preempted|deadline|(not[ _]|un|non-?)converged)\b.*"
)
says_success = _any_of(
    r"(ok(ay)?|success(ful)?|succeeded|completed?|cd|converged|done|finished|good|pass(ed)?"
    r"|valid|solved|optimal|normal)[.!]?"
)
says_yes = _any_of(r"\.?t(rue)?\.?|y(es)?|1(\.0*)?")
says_no = _any_of(r"\.?f(alse)?\.?|no?|0(\.0*|:0)?")
# Words, paths, dates, clock times and the numbers of jobs. But not y=1.5, nor 1.5 kg.
is_text = _any_of(
    r"\D*|(?!\w+(\.\w+)?[=(]-?\d)([^\W\d]|[~/\\(\[{]|\.\.?[/\\]).*"
    r"|\d+(?P<mark>[-/. ])\w+(?P=mark)\d+.*|.*\d:\d\d.*"
    r"|\d+_\d+|(\d+(\.\d+)? ?(d|h|m|min|s|ms) ?)+|[\da-f]{7,}"
)

# Columns' names.
names_status = _any_of(r"(.*[ _.]|job|run|solver)?(status|state|outcome)")
names_success = _any_of(r"(.*[ _.])?(ok|success(ful)?|converged|completed?|done|finished|valid)")
names_failure = _any_of(r"(.*[ _.])?(fail(ed|ure)?|diverged|crashed|timed?[ _]?out|exception)")
names_error = _any_of(r"err(ors?)?([ _.]?(message|msg|text))?")
names_exit_code = _any_of(r"(exit|return|error)[ _.]?(code|status)|exit")
names_row_number = _any_of(r"#|index|idx|level_0|\.\.\.1|x|no\.?|(row|task|job|array)?[ _.]?(id)?")
names_date = _any_of(r"(.*[ _.])?(date|timestamp|(start|finish|end|submitt|creat)ed([ _.].*)?)")
is_remark = _any_of(r"(note|comment|remark)s?")


def is_failure(cell: str) -> bool:
    """Return whether a cell says that there is no number, and is not merely blank."""
    return is_not_finite(cell) or says_failure(cell)
