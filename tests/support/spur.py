"""One three-phase line with a bus at its end, small enough to reason about."""

from vppmodels import Network


def spur(folder, *, amps=400, load_kw=1000, **limits):
    """A 10 kV line of 2 + 2j ohm a phase to the bus `end`, whose load follows `load`."""
    path = folder / "spur.dss"
    path.write_text(
        "new circuit.spur basekv=10 pu=1 bus1=grid mvasc3=1e9 mvasc1=1e9\n"
        f"new line.spur bus1=grid bus2=end r1=2 x1=2 r0=2 x0=2 c1=0 c0=0 normamps={amps}\n"
        f"new load.town bus1=end kv=10 kw={load_kw} kvar=0 model=1 vminpu=0.5 vmaxpu=1.5\n"
        "set voltagebases=[10]\ncalcv\n"
    )
    return Network(file=path, load_profile="load", **limits)
