"""Reading and setting the taps, capacitor steps and switches that OpenDSS's controls move."""

from collections.abc import Iterator, Mapping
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
    moved: dict[Moved, None] = {}
    held: dict[str, None] = {}
    for kind in ("regcontrol", "capcontrol", *SWITCHING_CONTROLS):
        for _, is_enabled, device in _controls(engine, kind):
            if is_enabled and kind not in SWITCHING_CONTROLS:
                moved[device] = None
            else:
                held[device.label] = None
    labels = {device.label for device in moved}
    return list(moved), [label for label in held if label not in labels]


def opened_by_controls(engine: Engine) -> Iterator[str]:
    """A phrase for each element that a protective device or switch control has open."""
    for kind in SWITCHING_CONTROLS:
        for control, is_enabled, device in _controls(engine, kind):
            if is_enabled and any(map(any, state_of(engine, device.label).opened)):
                yield f"{device.label} at {control}"


def _controls(engine: Engine, kind: str) -> Iterator[tuple[str, bool, Moved]]:
    """Each control of a class whose device is in service, and whether the control itself is."""
    for control in members(engine, kind):
        is_enabled = engine.CktElement.Enabled()
        winding = int(number(engine, "tapwinding")) if kind == "regcontrol" else 0
        if any(_is_enabled(engine, label) for label in _targets(engine, kind)):
            yield control, is_enabled, Moved(engine.CktElement.Name(), winding)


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
    for name, (label, winding) in _named(devices):
        state = state_of(engine, label)
        if winding:
            middle, step = _tap_range(engine, winding)
            yield name, round((state.taps[winding - 1] - middle) / step, 4) + 0.0
        else:
            yield name, float(sum(state.steps) * (not all(state.opened[0])))


def move(engine: Engine, devices: list[Moved], wanted: Mapping[str, float]) -> None:
    """Put the devices that are named into those `positions`."""
    now = dict(positions(engine, devices))
    for name, (label, winding) in _named(devices):
        if wanted.get(name, now[name]) == now[name]:
            continue
        state = state_of(engine, label)
        if winding:
            taps, (middle, step) = list(state.taps), _tap_range(engine, winding)
            taps[winding - 1] = middle + step * wanted[name]
            restore(engine, label, state._replace(taps=tuple(taps)))
        else:
            steps = tuple(int(index < wanted[name]) for index in range(len(state.steps)))
            opened = ((not any(steps),) * len(state.opened[0]), *state.opened[1:])
            restore(engine, label, State(opened, (), steps))


def _named(devices: list[Moved]) -> Iterator[tuple[str, Moved]]:
    seen = set()
    for device in devices:
        yield device.label + (f" winding {device.winding}" if device.label in seen else ""), device
        seen.add(device.label)


def _tap_range(engine: Engine, winding: int) -> tuple[float, float]:
    """The middle of the range of the active transformer's tap, and its step, in p.u."""
    engine.Properties.Value("wdg", str(winding))
    least, most, count = (number(engine, key) for key in ("mintap", "maxtap", "numtaps"))
    return (least + most) / 2, (most - least) / count if most > least and count else 1.0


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
