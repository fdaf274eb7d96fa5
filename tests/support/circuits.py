"""Tiny OpenDSS circuits, one feature each."""

HEAD = """clear
new circuit.tiny basekv=12.47 pu=1.02 mvasc3=120 mvasc1=100
new line.main bus1=sourcebus bus2=mid r1=0.6 x1=1.1 r0=1.4 x0=3 c1=10 c0=5 length=1 normamps=300
"""
BASES = "set voltagebases=[12.47 4.16 0.48 0.208]\ncalcv\n"
LOAD = "new load.l bus1=mid kv=12.47 kw=1500 kvar=600"
UNBALANCED = "new load.u bus1=low.1.2 phases=1 conn=delta kv=4.16 kw=400 kvar=150\n"
CENTRE_TAP = """new transformer.pole phases=1 windings=3 buses=[mid.2 house.1.0 house.0.2]
~ kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
new load.lamps bus1=house.1 phases=1 kv=0.12 kw=9 pf=0.95
new load.stove bus1=house.1.2 phases=1 kv=0.24 kw=20 pf=1
"""


def _transformer(high, low):
    return (
        f"new transformer.t buses=[mid low] conns=[{high} {low}] kvs=[12.47 4.16] "
        f"kvas=[2000 2000] xhl=6\n{UNBALANCED}"
    )


FEATURES = {
    "no load": "",
    "missing phases": """new line.two bus1=mid.3.1 bus2=two.3.1 phases=2 length=2
        new line.one bus1=two.3 bus2=one.3 phases=1 length=2
        new load.a bus1=two.3.1 phases=2 kv=12.47 kw=300 pf=0.9
        new load.b bus1=one.3 phases=1 kv=7.2 kw=500 pf=0.9""",
    "delta load": f"{LOAD} conn=delta",
    "single-phase delta load": "new load.l bus1=mid.3.1 phases=1 conn=delta kv=12.47 kw=900",
    "open-delta load": "new load.l bus1=mid.1.2.3 phases=2 conn=delta kv=12.47 kw=900",
    "ungrounded star load": """new load.l bus1=mid.1.2.3.4 kv=12.47 kw=900 model=2
        new load.u bus1=mid.1 phases=1 kv=7.2 kw=700""",
    "loadmult": f"""{LOAD}
        new load.f bus1=mid kv=12.47 kw=500 status=fixed
        new load.e bus1=mid kv=12.47 kw=300 status=exempt
        new load.q bus1=mid kv=12.47 kw=300 model=6
        set loadmult=0.6""",
    "load growth": f"{LOAD}\nset year=5 %growth=4",
    "allocated load": "new load.l bus1=mid kv=12.47 xfkva=2000 allocationfactor=0.4 pf=0.9",
    "capacitors": f"""{LOAD}
        new capacitor.y bus1=mid kv=12.47 kvar=600
        new capacitor.d bus1=mid kv=12.47 kvar=300 conn=delta
        new capacitor.off bus1=mid kv=12.47 kvar=900 states=[0]""",
    "regulator": """new transformer.reg phases=1 buses=[mid.1 low.1] kvs=[7.2 7.2] kva=5000 xhl=0.1
        new regcontrol.c transformer=reg winding=2 vreg=124 band=1 ptratio=60
        new load.l bus1=low.1 phases=1 kv=7.2 kw=1200""",
    **{
        f"{high}-{low} transformer": _transformer(high, low)
        for high in ("wye", "delta")
        for low in ("wye", "delta")
    },
    "three windings": f"""new transformer.t windings=3 buses=[mid low aux] conns=[wye wye delta]
        ~ kvs=[12.47 4.16 0.48] kvas=[2000 2000 500] xhl=6 xht=9 xlt=5 %imag=1 %noloadloss=0.2
        new load.aux bus1=aux conn=delta kv=0.48 kw=200
        {UNBALANCED}""",
    "autotransformer": """new autotrans.t buses=[mid low] conns=[s w] kvs=[12.47 4.16] xhx=5
        new load.l bus1=low kv=4.16 kw=500""",
    "centre tap": CENTRE_TAP,
    "neutral wire": """new transformer.t buses=[mid low.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48]
        new reactor.earth phases=1 bus1=low.4 r=5 x=0
        new line.four phases=4 bus1=low.1.2.3.4 bus2=end.1.2.3.4 r1=0.05 x1=0.02 r0=0.05 x0=0.02
        new load.l bus1=end.2.4 phases=1 kv=0.277 kw=25""",
    "series reactor and capacitor": """new reactor.r bus1=mid bus2=after r=0.1 x=2 normamps=100
        new capacitor.c bus1=after bus2=end kv=1 kvar=1000
        new reactor.shunt bus1=end kv=12.47 kvar=200
        new load.l bus1=end kv=12.47 kw=900""",
    "mesh": f"{LOAD}\nnew line.second bus1=sourcebus bus2=mid length=9",
    "open switch": f"""{LOAD}
        new line.tie bus1=sourcebus bus2=mid switch=yes
        new line.spur bus1=mid bus2=dead switch=yes
        open line.tie 2
        open line.spur 1""",
    "one open conductor": f"{LOAD}\nnew line.second bus1=sourcebus bus2=mid\nopen line.second 1 2",
    "disabled elements": f"""{LOAD}
        new load.off bus1=mid kv=12.47 kw=9000 enabled=no
        new isource.off bus1=mid amps=10 enabled=no
        new line.off bus1=sourcebus bus2=mid
        disable line.off""",
    "generation": f"""{LOAD}
        new generator.engine bus1=mid kv=12.47 kw=400 pf=0.9 conn=delta
        new generator.z bus1=mid.2 phases=1 kv=7.2 kw=100 model=2
        new pvsystem.roof bus1=mid.3 phases=1 kv=7.2 kva=220 pmpp=200 irradiance=0.8
        new storage.cells bus1=mid kv=12.47 kwrated=300 kwhrated=900 %stored=40 state=charging""",
    "voltage-controlling generator": f"""{LOAD}
        new generator.g bus1=mid kv=12.47 kw=500 model=3 vpu=1.01 maxkvar=2000 minkvar=-2000""",
    "volt-var inverter": """new pvsystem.p bus1=mid kv=12.47 kva=2400 pmpp=2000
        new xycurve.c npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
        new invcontrol.i mode=voltvar vvc_curve1=c""",
    "single-phase sources": f"""edit vsource.source phases=1 bus1=sourcebus.1 basekv=7.2
        new vsource.b phases=1 bus1=sourcebus.2 basekv=7.2 pu=1.01 angle=-121
        new vsource.c phases=1 bus1=sourcebus.3 basekv=7.2 pu=0.99 angle=119
        {LOAD}""",
    "odd names": """new line.a-b#1 bus1=mid bus2="2_=x$&" length=1
        new load.sub.station bus1="2_=x$&" kv=12.47 kw=800""",
}


def write_circuit(folder, body, *, bases=BASES, name="master.dss"):
    """Write a circuit of a source, a line to the bus `mid`, and the body."""
    path = folder / name
    lines = "\n".join(line.strip() for line in body.splitlines())
    path.write_text(f"{HEAD}{lines}\n{bases}", encoding="utf-8")
    return path
