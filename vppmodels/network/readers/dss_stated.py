"""What a script states, which the engine cannot tell from its own defaults."""

import re
from collections import defaultdict
from collections.abc import Sequence

from vppmodels.network.readers.dss_commands import words
from vppmodels.network.readers.dss_syntax import Parameter

_WATCHED = words("normamps normhkva kva kvas mva xfmrcode maxkvar minkvar pf kvar npts like")


class Stated:
    """The `options` that were set, and some properties of each object in the order given.

    `series` is the last mode of time series that was asked for: `daily`, `yearly`, or empty.
    """

    def __init__(self) -> None:
        self.options: dict[str, str] = {}
        self.series = ""
        self.xy: dict[str, tuple[float, float]] = {}  # by bus, in lower case
        self._properties: dict[str, dict[str, str]] = defaultdict(dict)

    def record(self, label: str, parameters: Sequence[Parameter]) -> None:
        """Take note of an edit of one object."""
        for parameter in parameters:
            if parameter.name not in _WATCHED:
                continue
            own = self._properties[label.lower()]
            if parameter.name == "like":
                model = self.of(f"{label.partition('.')[0]}.{parameter.value}")
                own |= {name: value for name, value in model.items() if name != "pf"}  # as OpenDSS
            else:
                own.pop(parameter.name, None)
                own[parameter.name] = parameter.value

    def record_batch(
        self, pattern: str, names: Sequence[str], parameters: Sequence[Parameter]
    ) -> None:
        """Take note of a `BatchEdit` of `Class.expression`, given the names of the class."""
        kind, _, expression = pattern.partition(".")
        if any(parameter.name in _WATCHED for parameter in parameters):
            for name in filter(re.compile(expression, re.IGNORECASE).search, names):
                self.record(f"{kind}.{name}", parameters)

    def of(self, label: str) -> dict[str, str]:
        """The text of each watched property that the script gives the object."""
        return self._properties.get(label.lower(), {})

    def last(self, label: str, *names: str) -> str | None:
        """Which of the properties the object was given last, if any."""
        return next((name for name in reversed(self.of(label)) if name in names), None)
