"""Arguments that several commands take."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ruindist.study.study import Study


class Count(click.ParamType):
    name = "n"

    def convert(self, value: Any, parameter: Any, context: Any) -> int:
        try:
            number = float(value)
        except ValueError:
            number = 0.5
        if not number.is_integer() or number < 1:
            self.fail(f"{value!r} is not a positive whole number, such as 200000 or 2e5.")
        return int(number)


def read_study(path: str, **settings: Any) -> "Study":
    """The study file, with the settings that the command line gave put in."""
    from ruindist.study.file import load_study

    given = {key: value for key, value in settings.items() if value is not None}
    return load_study(path).replace(**given)
