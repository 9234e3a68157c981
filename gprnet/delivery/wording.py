"""Warnings as the client reads them: the finding, without the advice for the surveyor.

A warning states its finding first. Later clauses follow semicolons, and are kept only if they are
statements too. Advice can begin with any verb, so it is the statements that are recognized.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from gprnet.delivery.paths import without_folders
from gprnet.store.survey import Survey
from gprnet.support.formatting import Units

# These warnings concern only the surveyor's own work, or repeat a part of the report.
INTERNAL_PHRASES = (
    r"^layer \S+ is mapped",
    r"^interface \S+ mixes",
    r"^no line has elevations",
    r"x and y give no latitude",
    r"crossings are between lines that were solved",
    r"earlier picks are not used",
    r"picks of the earlier recording",
    r"has changed since this line was predicted",
)
# A statement begins with its subject, perhaps after a condition or a name.
_STATEMENT = re.compile(
    r"(if [^,]*, |where [^,]*, |[^:]*: )?"
    r"(\d|(the|an?|its?|they|their|this|that|these|those|some|both|all|each|no|only|later)\b)"
)
_FLAG = r"(?<![^ (])--[a-z][\w-]*"
# A flag is removed with its brackets, or else with the sentence that holds it.
_FLAG_ADVICE = re.compile(rf" \([^()]*{_FLAG}[^()]*\)|\. [A-Z][^.]*{_FLAG}.*")
# A line's warning may leave out its subject, since the terminal puts the file's name before it.
_NO_SUBJECT = re.compile(r"^(?=(has|gives|seems|is|holds) )")
_NO_BREAK_SPACE = "\xa0"


@dataclass(frozen=True)
class ClientWording:
    """Rewrites warnings for a report in `units`. The user's `names` are left as they are."""

    units: Units
    names: tuple[str, ...] = ()

    @classmethod
    def for_survey(cls, survey: Survey, units: Units) -> Self:
        """Return the wording that keeps the names of a survey's lines, holes and materials."""
        lines = survey.lines.values()
        sites = (line.group.site for line in lines if line.group.site)
        # A material's name may begin a sentence with a capital, so a single word is not kept.
        materials = {name for site in sites for name in site.materials if " " in name}
        names = {*(line.name for line in lines), *survey.holes, *materials}
        return cls(units, tuple(sorted(names, key=len, reverse=True)))

    def sentences(self, warnings: Iterable[str]) -> list[str]:
        """Return each distinct warning that concerns the client, as a sentence.

        >>> ClientWording(Units(feet=True)).sentences(["the heights may be 3 m off; give --dem"])
        ['The heights may be 9.8 ft off.']
        """
        internal = re.compile("|".join(INTERNAL_PHRASES))
        return [*dict.fromkeys(self._sentence(w) for w in warnings if not internal.search(w))]

    def _sentence(self, warning: str) -> str:
        """Return a warning without advice, flags and folders, and with lengths in `units`."""
        text = without_folders(warning)
        # Every rule below needs a plain space to match, so none applies inside a name.
        for name in self.names:
            text = text.replace(name, name.replace(" ", _NO_BREAK_SPACE))
        finding, *clauses = _FLAG_ADVICE.sub("", text).split("; ")
        kept = [c for c in clauses if _STATEMENT.match(c) and not re.search(_FLAG, c)]
        # A finding about an option names it in plain words.
        finding = re.sub(_FLAG, lambda flag: flag[0][2:].replace("-", " "), finding)
        text = "; ".join([_NO_SUBJECT.sub("the line ", finding), *kept])
        # A clause "NAME: it has" becomes "NAME has".
        text = re.sub(r"(; [^:;]+): it ", r"\1 ", text)
        text = self.units.convert_lengths(text).replace(" your ", " the ")
        text = re.sub(r"(?<=\d)%(?= of )", " %", text)
        if re.match("[a-z]+ ", text) and text.split()[0] not in self.names:
            text = text[0].upper() + text[1:]
        return text.replace(_NO_BREAK_SPACE, " ") + "."
