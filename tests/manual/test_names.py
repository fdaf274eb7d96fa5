"""What the manual and the blocks' docstrings name is really there."""

import inspect
import pkgutil
import re
from collections import defaultdict
from configparser import ConfigParser
from importlib import import_module
from operator import attrgetter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, CustomBlock

import vppmodels as vm
from support.manual import DOCS, ROOT, python_of
from support.single_bus import normal_errors, plant_of
from support.spur import spur
from support.systems import one_bus, unit
from vppmodels import blocks
from vppmodels.blocks.network.allowance import AllowedNetwork
from vppmodels.blocks.transmission.vpp_responses import PriceSlope, ResponseBound, ResponseMix
from vppmodels.blocks.vpp.lone_der import LoneDer
from vppmodels.blocks.vpp.loss_aware import AllowedVpp
from vppmodels.cli import COMMANDS
from vppmodels.data.ders import kinds
from vppmodels.data.ders.controllable import ControllableLoad
from vppmodels.data.system.schedule import Responses, VppSchedule

_NAME = r"`?[a-z_][\w.]*(?:\[[^]]*\][\w.]*)*`?"
# A docstring names components at the start of a line, before a colon.
_LABEL = re.compile(rf"^\s*(?:- )?((?:{_NAME}, )*{_NAME}):\s", re.MULTILINE)


def table_rows(page):
    lines = (DOCS / page).read_text(encoding="utf-8").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:2] == "| "]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def test_every_equation_of_the_paper_has_a_component_that_exists():
    objects, covered = {}, set()
    exec(python_of(DOCS / "formulation.md"), objects)
    for numbers, _, where in (row for row in table_rows("formulation.md") if row[0][0] == "("):
        ends = [int(number) for number in re.findall(r"\d+", numbers)]
        covered |= set(range(ends[0], ends[-1] + 1))
        assert quoted(where), numbers
        for name in quoted(where):
            found = eval(name, objects)
            assert not isinstance(found, pyo.Constraint | pyo.Var) or len(found) > 0, name
    assert covered == set(range(1, 63))


@pytest.fixture(scope="module")
def built_blocks(tmp_path_factory):
    """Built examples of each block class."""
    at = {"bus": "end", "ramp_mw_per_hour": 0.1}
    size = at | {"p_max_mw": 0.5}
    building = {"indoor_min_c": 20, "indoor_max_c": 26, "indoor_initial_c": 24, "outdoor_c": 25}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kinds, "_KINDS", kinds.known_kinds())
        digester = vm.load_kinds(ROOT / "tests" / "support" / "digester.py")["digester"]
    ders = [
        vm.Chp(name="chp", cost_per_mw2h=1, **size),
        vm.Pv(name="pv", **size),
        vm.Wind(name="wind", **size),
        vm.Storage(name="battery", e_max_mwh=1, e_initial_mwh=0.5, charge_efficiency=0.9, **size),
        vm.Ev(
            name="car",
            bus="end",
            p_min_mw=-0.1,
            e_max_mwh=1,
            e_initial_mwh=0,
            arrival_hour=0,
            departure_hour=2,
        ),
        vm.CurtailableLoad(name="mill", demand_mw=0.1, **at),
        vm.ShiftableLoad(name="pump", demand_mw=0.1, shiftable_share=1, shift_max_mwh=1, **at),
        vm.Hvac(
            name="hvac", demand_mw=0.1, time_constant_hours=9, kelvin_per_mwh=9, **building, **at
        ),
    ]
    case = vm.Case(
        time=one_bus((1, 1)).time,
        network=spur(tmp_path_factory.mktemp("feeder")),
        profiles=vm.Profiles(values={"load": (1, 1)}),
        uncertainty=normal_errors(0.9, load=0.01),
        ders=ders,
        loads=[vm.Load(name="site", bus="end", p_mw=0.1)],
        limits=[vm.Limit(name="contract", p={"pcc": 1}, max=9)],
    )
    system = one_bus(
        (5, 5),
        unit("coal", 9, 10),
        wind=[vm.WindFarm(name="farm", p_max_mw=1)],
        vpps=[vm.Vpp(name="vpp", case=case)],
        reserve=vm.Reserve(up_mw=0.1),
    )
    grid = one_bus(
        (5, 5),
        storage=[vm.GridStorage(name="s", bus=1, e_max_mwh=1, charge_max_mw=1, discharge_max_mw=1)],
        links=[vm.Link(name="dc", from_bus=1, to_bus=2, p_max_mw=1)],
    ).model_copy(update={"loads": (vm.Demand(name="d", bus=2, p_mw=1, value_per_mwh=9),)})
    own = pyo.ConcreteModel()
    own.vpp = vm.plant_block(case, "detailed")
    own.gas = vm.plant_block(plant_of(digester(name="gas", gas_mwh=1, p_max_mw=1)), "offer")
    joint = normal_errors(0.9, load=0.1).model_copy(update={"scope": "period", "persistence": 0})
    site = {"loads": [vm.Load(name="site", p_mw=1, profile="load")], "uncertainty": joint}
    engine = digester(name="gas", gas_mwh=3, p_max_mw=2)
    own.holder = vm.plant_block(plant_of(engine, profiles={"load": [1] * 4}, **site), "detailed")
    own.grouped = vm.plant_block(case, "offer", units=1, exact=True)
    own.alone = LoneDer(plant=vm.as_plant(case), number=0, limits=(np.zeros(2), np.ones(2)))
    released = {"plant": vm.as_plant(case.model_copy(update={"limits": ()}))}
    own.released = AllowedVpp(**released, limits=vm.compute_offer(released["plant"]).limits)
    own.network = AllowedNetwork(limits=[], inputs=[])
    day = Responses.of(VppSchedule(*np.zeros((4, 2))))
    own.mix, own.bound = ResponseMix(responses=day), ResponseBound(responses=day)
    own.slope = PriceSlope(sold=[own.mix.p[0]], scheduled=np.zeros(1), size=1)
    models = [own, vm.build_range_opf(case, 0), vm.build_uc(grid)]
    models += [vm.build_uc(system, "detailed", method="two-stage")]
    models += [vm.build_uc(system, scenario) for scenario in ("offer", "paper")]
    found = defaultdict(list)
    for block in (block for model in models for block in model.block_data_objects()):
        for cls in type(block).__mro__:
            found[cls].append(block)
    return found


def block_classes():
    found = pkgutil.walk_packages(blocks.__path__, f"{blocks.__name__}.")
    modules = (import_module(module.name) for module in found)
    return [
        cls
        for module in modules
        for _, cls in inspect.getmembers(module, inspect.isclass)
        if cls.__module__ == module.__name__
        if issubclass(cls, BlockData) and not issubclass(cls, CustomBlock)
    ]


def has(block, path):
    try:
        attrgetter(path)(block)
    except AttributeError:
        return False
    return True


@pytest.mark.parametrize("cls", block_classes(), ids=lambda cls: cls.__name__)
def test_the_components_that_a_docstring_names_exist(cls, built_blocks):
    assert cls.__doc__ and built_blocks[cls]
    for label in _LABEL.findall(cls.__doc__):
        for name in re.sub(r"\[[^]]*\][\w.]*|`", "", label).split(", "):
            assert any(has(block, name) for block in built_blocks[cls]), name


def equation_sections():
    """The text under each second-level heading of the equations, by its title."""
    text = "".join(page.read_text("utf-8") for page in sorted(DOCS.glob("equations/*.md")))
    return dict(re.findall(r"(?ms)^## (\w+)\n(.*?)(?=^##? |\Z)", text))


def listed_components(section):
    tables = re.findall(r"(?m)^\| component \|.*\n((?:\|.*\n)+)", section)
    return {name for line in "".join(tables).splitlines() for name in quoted(line.split("|")[1])}


def block_name(cls):
    return cls.__name__.removesuffix("Data")


def test_the_parts_of_a_commitment_model_are_the_blocks_listed():
    model = vm.build_uc(one_bus((5, 5), unit("coal", 9, 10)))
    rows = [row for row in table_rows("equations/transmission.md") if row[1][:2] == "[`"]
    assert len(rows) > 5
    for parts, classes in rows:
        for part, name in zip(quoted(parts), quoted(classes), strict=True):
            assert name in type(attrgetter(part.removesuffix("[name]"))(model)).__name__


def test_the_equations_have_no_block_that_is_gone():
    assert set(equation_sections()) <= set(map(block_name, block_classes()))


@pytest.mark.parametrize("cls", block_classes(), ids=lambda cls: cls.__name__)
def test_the_equations_give_a_blocks_variables_and_constraints(cls, built_blocks):
    sections = equation_sections()
    if block_name(cls) not in sections:
        assert f"`{block_name(cls)}` is another name" in sections[block_name(cls.__base__)]
        return
    for name in listed_components(sections[block_name(cls)]):
        assert any(has(block, name) for block in built_blocks[cls]), name
    inherited = "".join(sections.get(block_name(parent), "") for parent in cls.__mro__)
    built = {
        component.local_name
        for block in built_blocks[cls]
        if type(block) is cls
        for component in block.component_objects((pyo.Var, pyo.Constraint), descend_into=False)
    }
    assert built <= listed_components(inherited)


def test_every_command_is_listed_with_its_public_function():
    rows = [row for row in table_rows("commands.md") if len(row) == 3 and re.match(r"`\w", row[0])]
    assert {quoted(row[0])[0].split()[0] for row in rows} == set(COMMANDS)
    assert {name for row in rows for name in quoted(row[2])} <= set(vm.__all__)


def test_the_hooks_of_a_kind_exist():
    rows = [row for row in table_rows("writing-a-block.md") if row[0][0] == "`"]
    assert len(rows) > 10
    for row in rows:
        owner = vm.Der if len(row) == 2 else vm.DerData
        for name, _, arguments in (text.partition("(") for text in quoted(row[0])):
            member = getattr(owner, name)
            if arguments:
                given = [p for p in inspect.signature(member).parameters if p != "self"]
                assert re.findall(r"\w+", arguments) == given


def test_every_key_of_the_loads_is_documented():
    listed = {key for row in table_rows("loads.md") for key in quoted(row[0])}
    keys = {
        key
        for kind in kinds.BUILT_IN
        if issubclass(kind, ControllableLoad)
        for key in kind.model_fields
    }
    assert keys - set(vm.Der.model_fields) <= listed <= keys | set(vm.Ev.model_fields)
    assert set(vm.Ev.model_fields) - set(vm.Storage.model_fields) <= listed


def test_the_citation_has_the_packages_version():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert f"\nversion: {setup['metadata']['version']}\n" in (ROOT / "CITATION.cff").read_text()
