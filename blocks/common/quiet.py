"""Pyomo logs a failed build at every level of nesting and then raises it. Keep only the raise."""

import logging
import sys
import traceback
from itertools import chain


def _is_news(record: logging.LogRecord) -> bool:
    error = sys.exception()
    if error is None or not str(record.msg).startswith(("Constructing component", "Rule failed")):
        return True
    frames = chain(traceback.walk_tb(error.__traceback__), traceback.walk_stack(sys._getframe(1)))
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    return not any(module.startswith("vppmodels.blocks.") for module in modules)


logging.getLogger("pyomo.core").addFilter(_is_news)
