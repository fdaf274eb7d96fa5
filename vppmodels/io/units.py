"""Units of power, energy and price that a table states in a heading, a column or a title."""

import re
from typing import NamedTuple

from vppmodels.errors import InputError
from vppmodels.io.names import loose, vocabulary
from vppmodels.io.remedies import setting
from vppmodels.io.table import Table

_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_UNIT = re.compile(
    r"(?<![a-z0-9])([kmg]|t(?=wh)|(?<=[(\[])|(?<=\bin )|(?<=_)(?=wh?$))"
    r"(?:w(h?)(?:r|p|el?|ac|dc)?|var?)(?![a-z])",
    re.IGNORECASE,
)
_SPELT = re.compile(r"\b(?:(k)ilo|(m)ega|(g)iga)watts?(?:[- ]?(hours?|stunden?))?", re.IGNORECASE)
_JOINED = re.compile(r"(?<=[a-z])(?=[KMG]W|KW)|(?<=[a-jl-z])(?=kW)|(?<=[A-Za-z])(?=(?i:[km]wh))")
_UNIT_COLUMNS = re.compile(
    r"(?:measure(?:ment)?|price|value)?(?:units?|uom)(?:name|ofmeasure)?|einheit|enhed|enhet|unité"
    r"|unidad|eenheid|currency|währung"
)

_CURRENCIES = vocabulary(
    "€ $ £ ¥ ₹ eur euro euros usd dollar dollars gbp pound pounds chf dkk nok sek isk kr kroner "
    "kronor pln zł zl czk kč huf ft ron lei bgn try uah aud nzd cad sgd jpy yen cny rmb yuan krw "
    "inr rs brl mxn clp zar php"
)
_HUNDREDTHS = vocabulary(
    "¢ ct cts cent cents centime centimes céntimo céntimos centimos centesimi eurocent eurocents "
    "eurct euct ceur uscents usc pence penny gbx øre öre ore oere snt sentti senttiä rp rappen gr "
    "grosz groszy paise bani"
)
_PLACES = vocabulary("ct gr ore rp")
_LETTERS = frozenset({"c", "p"})  # cents and pence, but only right before the energy
_SCALED = re.compile(
    r"\b(?:thousands?|millions?|tausend|tsd|mio|mills?|[ktm] ?(?:eur|usd)|tenths|hundredths)\b"
    r"|\b[kmt][€$£]|\b(?:x ?)?(?:10+|0[.,]0*1) ?(?:[€$£]|eur|usd|ct|[km]wh)|[x*\u00d7] ?10+\b|'000",
    re.IGNORECASE,
)
_PER = r"(?:/|\b(?:per|pro|je|par|por|pr)\b\.?)"
_PER_ENERGY = re.compile(rf"(?:(?:{_PER} ?)(?=wh)|(?:{_PER} ?)?\b([kmg]))wh(?:rs?|el?)?(?![a-z])")
_PER_OTHER = re.compile(rf"{_PER} ?(?:[kmg]w|therm|mmbtu|[mg]j|t|tonne|m3|m³|h|hr)(?![a-z])")
PRICE_WORDS = re.compile(
    r"price|preis|prix|precio|preço|prezz|prijs|pris(?![a-z])|priser|hinta|\bcena|tarif"
    r"|(?<![a-z])(?:lb?mps?|rrp|mcp|smp|hoep|usep|pun|prc)(?![a-z])"
)


class Unit(NamedTuple):
    """How many MW, MWh, MVA or Mvar one unit is, and whether it is an energy."""

    mega: float = 1.0
    is_energy: bool = False

    def __str__(self) -> str:
        prefix = next(name for name, size in _MEGA.items() if size == self.mega)
        return f"{prefix if prefix == 'k' else prefix.upper()}W{'h' if self.is_energy else ''}"


class PriceUnit(NamedTuple):
    """What a text says of a price: its money in whole currency, and its energy in MWh."""

    money: float | None = None
    energy: float | None = None
    doubt: str | None = None


def stated_unit(heading: str) -> Unit | None:
    """The last unit of power or energy in the heading, if it has any."""
    found = _UNIT.findall(_apart(heading))
    return Unit(_MEGA[found[-1][0].lower()], bool(found[-1][1])) if found else None


def power_unit(table: Table, name: str) -> Unit | None:
    """The unit of a column: that of its heading, else of a column of units, else of the title."""
    if unit := stated_unit(table.heading(name)):
        return unit
    if re.search(r"\bp\.?u\b|per.unit", " ".join([table.heading(name), *table.notes]), re.I):
        return None
    # "20 MW" in a title is the size of something, and "EUR/MWh" the unit of a price.
    notes = [re.sub(r"(?i)(?:\d|/|per) ?[kmg]?w\w*", "", note) for note in table.notes]
    for texts in ([f"[{cell}]" for cell in _unit_cells(table)], notes):
        units = {
            unit for text in texts for part in re.split("[,;]", text) if (unit := stated_unit(part))
        }
        if len(units) > 1:
            listed = " and ".join(sorted(map(str, units)))
            raise InputError(
                f"{table.source}: column {name!r} may be in {listed}; put its unit in its heading"
            )
        if units:
            return units.pop()
    return None


def price_unit(text: str) -> PriceUnit:
    """The unit of a price that a heading or title states, with any word that leaves it in doubt."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!W)|(?<=[A-Z]{3})(?=per)", " ", _apart(text))
    plain = spaced.replace("GBp", "pence").lower().replace("_", " ")
    per = _PER_ENERGY.search(plain)
    if odd := _SCALED.search(plain) or (None if per else _PER_OTHER.search(plain)):
        return PriceUnit(doubt=odd[0])
    energies = {_MEGA[match[1] or ""] for match in _PER_ENERGY.finditer(plain)}
    if len(energies) > 1:
        return PriceUnit(doubt=text)
    words = re.findall(r"[^\W\d_]+|[€$£¥₹¢]", plain)
    before = re.findall(r"[^\W\d_]+|[€$£¥₹¢]", plain[: per.start()])[-2:] if per else []
    letter = before[-1:] if before[-1:] and before[-1] not in _CURRENCIES else before[:1]
    # CT, GR and ORE are also places; money stands before the energy, or in brackets.
    bracketed = re.findall(r"[^\W\d_]+|¢", " ".join(re.findall(r"[(\[].*?[)\]]|\bin \S+$", plain)))
    whole = bool(before) and before[-1] in _CURRENCIES
    near = set(before[-1:] if whole else words) if per else {*bracketed, *(set(words) - _PLACES)}
    is_hundredth = bool(_HUNDREDTHS & near) or bool(per and _LETTERS & set(letter) and not whole)
    is_hundredth |= bool(re.search(r"\b(?:c|ct|cents?) ?(?:[€$]|eur)", plain)) and whole
    is_hundredth |= not per and (bool(_LETTERS & set(bracketed)) and len(bracketed) == 1)
    money = 0.01 if is_hundredth else 1.0 if _CURRENCIES & set(words) else None
    energy = energies.pop() if energies else None
    if (
        money is None
        and energy not in (None, 1.0)
        and before
        and not PRICE_WORDS.search(before[-1])
    ):
        return PriceUnit(None, energy, before[-1])  # small units of money go with the kWh
    return PriceUnit(money, energy)


def price_factor(table: Table, name: str, stated: str | None) -> tuple[float, str]:
    """What turns a column into prices per MWh, and a text that says why."""
    heading, place = table.heading(name), f"{table.source}: column {name!r}"
    own = price_unit(heading)
    if stated is not None:
        try:
            given = given_price_unit(stated)
        except ValueError as error:
            raise InputError(f"unit: {error}") from None
        factor = (given.money or 1.0) / (given.energy or 1.0)
        if not own.doubt and (
            own.energy not in (None, given.energy)
            or (own.energy and own.money not in (None, given.money or 1.0))
        ):
            raise InputError(
                f"{place}: its heading has another unit than {setting('unit', stated)}"
            )
        return factor, _conversion(stated, factor)
    advice = f"give the unit, as in {setting('unit', 'EUR/MWh')} or {setting('unit', 'ct/kWh')}"
    money = energy = None
    said = []
    titles = [note for note in table.notes if re.search(r"(?i)wh|watt|cent|pence|[øö]re\b", note)]
    for texts in ([heading], _unit_cells(table), titles):
        if energy is not None and money is not None:
            break
        units = {text: price_unit(text) for text in texts}
        if texts is titles:  # "volumes in MWh" is no unit of a price
            units = {
                t: u for t, u in units.items() if u.money or re.search(rf"(?i){_PER} ?.?wh", t)
            }
        if doubt := next((unit.doubt for unit in units.values() if unit.doubt), None):
            raise InputError(f"{place}: {doubt.strip()!r} in its unit is not understood; {advice}")
        moneys, energies = ({unit[at] for unit in units.values()} - {None} for at in (0, 1))
        if len(moneys) > 1 or len(energies) > 1:
            raise InputError(f"{place}: its unit may be {' or '.join(map(repr, units))}; {advice}")
        said += [
            text
            for text, unit in units.items()
            if (unit.money and not money) or (unit.energy and not energy)
        ]
        money = money or next((float(own) for own in moneys if isinstance(own, float)), None)
        energy = energy or next((float(own) for own in energies if isinstance(own, float)), None)
    if money == 0.01 and energy is None:
        raise InputError(f"{place}: {said[0]!r} gives hundredths, but not of what energy; {advice}")
    factor = (money or 1.0) / (energy or 1.0)
    if energy is None:
        return factor, "per MWh (assumed)"
    unit = f"{'hundredths ' if money == 0.01 else ''}per {Unit(energy, True)}"
    return factor, _conversion(unit, factor)


def given_price_unit(text: str) -> PriceUnit:
    """The unit that a user gives; `ValueError` if it is not understood."""
    unit = price_unit(text)
    if re.fullmatch(r"[A-Z]{3} ?/ ?[kMG]?Wh", text) and unit.money is None:
        unit = PriceUnit(1.0, unit.energy)  # a currency's code
    bare = re.fullmatch(rf"(?i){_PER}? ?[kmg]?wh", text.strip())
    if unit.doubt or unit.energy is None or (unit.money is None and not bare):
        raise ValueError(f'{text!r} is not a price per energy, such as "EUR/MWh" or "ct/kWh"')
    return unit


def _conversion(unit: str, factor: float) -> str:
    return unit if factor == 1 else f"{unit}, times {factor:g} to give prices per MWh"


def _apart(text: str) -> str:
    def short(match: re.Match[str]) -> str:
        return f"{match[1] or match[2] or match[3]}W{'h' if match[4] else ''}"

    return _JOINED.sub(" ", _SPELT.sub(short, text))


def _unit_cells(table: Table) -> list[str]:
    """The different cells of the table's columns of units or currencies."""
    columns = [at for at, name in enumerate(table.names) if _UNIT_COLUMNS.fullmatch(loose(name))]
    return [cell for at in columns for cell in dict.fromkeys(table.columns[at]) if cell]
