"""The library's errors, warnings and notes, in terms of the command's flags."""

import re
from collections.abc import Collection, Iterable

from ..errors import OptionError

# The options of the library whose flags have other names.
_OTHER_FLAGS = {"bounds": "--nonnegative/--nonpositive", "constraints": "--constraint"}
# Advice that the command words in another way.
_PHRASES = {
    "bounds=(None, 0)": "--nonpositive",
    "bounds=(0, None)": "--nonnegative",
    "free=[1]": "--baseline",
    "causal=False": "--two-sided",
    "with window()": "with --window",
    'pool them with block="all"': "pool them with --block all, or solve each with --block each",
    ", or give Samples their covariance=": "",
}
_WITH_BOUNDS = {"bounds=(None, 0)": "--bounds -inf 0", "bounds=(0, None)": "--bounds 0 inf"}
# A quotation from a file stays as it is. A keyword comes with the first character of any value.
_QUOTATION = r"(?<!\S)'[^']*'"
_KEYWORD = r"(?<![\w/\\.'-])(?P<keyword>\w+)=(?:True)?(?P<value>[^,;. ]?)"


class Wording:
    """Words messages for a command with these `flags`. What the user `typed` stays as it is."""

    def __init__(self, flags: Collection[str] = (), typed: Iterable[str] = ()) -> None:
        self.flags = flags
        self.phrases = _PHRASES | (_WITH_BOUNDS if "--bounds" in flags else {})
        self.phrases |= {word: word for word in typed if "=" in word}
        longest_first = sorted(self.phrases, key=len, reverse=True)
        self.pattern = re.compile("|".join([*map(re.escape, longest_first), _QUOTATION, _KEYWORD]))

    def __call__(self, message: str) -> str:
        """Return a message on one line. Its advice names keywords, such as mu=, and then flags."""
        if " LogInterval(" in message and message.endswith(")"):
            message = message.rpartition("LogInterval(")[0] + "--log"
        return " ".join(self.pattern.sub(self._reworded, message).splitlines())

    def _flag(self, keyword: str) -> str | None:
        flag = f"--{keyword.replace('_', '-')}"
        return flag if flag in self.flags else None

    def _reworded(self, found: re.Match[str]) -> str:
        if found["keyword"] and (flag := self._flag(found["keyword"])):
            return f"{flag} {found['value']}".rstrip()
        return self.phrases.get(found[0], found[0])

    def blame(self, error: Exception) -> str:
        """Return the words that name the flag at fault, as argparse has them, if there is one."""
        option = error.option if isinstance(error, OptionError) else ""
        flag = self._flag(option) or _OTHER_FLAGS.get(option)
        return f"argument {flag}: " if flag else ""
