"""Reading and setting the taps, capacitor steps and switches that OpenDSS's controls move."""

from collections.abc import Iterator
from typing import NamedTuple

from vppmodels.network.readers.dss_controls import State
from vppmodels.network.readers.dss_engine import Engine, activate, members, number, numbers, text
from vppmodels.network.readers.dss_syntax import quoted

SWITCHING_CONTROLS = ("swtcontrol", "fuse", "relay", "recloser")


class Moved(NamedTuple):
    """An element under a control, with the `winding` whose tap moves, or else 0."""

    label: str
    winding: int = 0


def moved_devices(engine: Engine) -> tuple[list[Moved], list[str]]:
    """What regulators and capacitor controls move, and what other or disabled controls have."""
    moved, held = {}, {}
    for control in ("regcontrol", "capcontrol", *SWITCHING_CONTROLS):
        for _ in members(engine, control):
            acts = engine.CktElement.Enabled() and control not in SWITCHING_CONTROLS
            winding = int(number(engine, "tapwinding")) if control == "regcontrol" else 0
            label = next((x for x in _targets(engine, control) if _is_enabled(engine, x)), None)
            if label is not None and acts:
                moved[Moved(engine.CktElement.Name(), winding)] = None
            elif label is not None:
                held[engine.CktElement.Name()] = None
    labels = {device.label for device in moved}
    return list(moved), [label for label in held if label not in labels]


def _targets(engine: Engine, control: str) -> list[str]:
    if control == "regcontrol":
        return [f"{kind}.{text(engine, 'transformer')}" for kind in ("transformer", "autotrans")]
    if control == "capcontrol":
        return [f"capacitor.{text(engine, 'capacitor')}"]
    return [text(engine, "switchedobj")]


def _is_enabled(engine: Engine, label: str) -> bool:
    return bool(
        "." in label and engine.Circuit.SetActiveElement(label) >= 0 and engine.CktElement.Enabled()
    )


def positions(engine: Engine, devices: list[Moved]) -> Iterator[tuple[str, float]]:
    """Each tap's steps from the middle of its range, and each capacitor's steps that are in."""
    seen = set()
    for label, winding in devices:
        state = state_of(engine, label)
        name = f"{label} winding {winding}" if label in seen else label
        seen.add(label)
        if not winding:
            yield name, float(sum(state.steps) * (not all(state.opened[0])))
            continue
        engine.Properties.Value("wdg", str(winding))
        least, most, count = (number(engine, key) for key in ("mintap", "maxtap", "numtaps"))
        steps = (state.taps[winding - 1] - (least + most) / 2) * count / ((most - least) or 1.0)
        yield name, round(steps, 4) + 0.0


def state_of(engine: Engine, label: str) -> State:
    """What a control can change of an element, which becomes the active one."""
    activate(engine, label)
    element, kind = engine.CktElement, label.partition(".")[0].lower()
    opened = tuple(
        tuple(element.IsOpen(terminal + 1, phase + 1) for phase in range(element.NumPhases()))
        for terminal in range(element.NumTerminals())
    )
    taps = numbers(engine, "taps").tolist() if kind in ("transformer", "autotrans") else []
    steps = numbers(engine, "states").tolist() if kind == "capacitor" else []
    return State(opened, tuple(taps), tuple(map(int, steps)))


def restore(engine: Engine, label: str, state: State) -> None:
    """Put an element into a state."""
    if state_of(engine, label) == state:
        return
    for name, values in (("taps", state.taps), ("states", state.steps)):
        if values:
            engine.Text.Command(f"edit {quoted(label)} {name}={list(values)}")
    activate(engine, label)
    element = engine.CktElement
    for terminal, phases in enumerate(state.opened, start=1):
        for phase, is_open in enumerate(phases, start=1):
            (element.Open if is_open else element.Close)(terminal, phase)
