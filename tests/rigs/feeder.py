"""A small unbalanced feeder of our own, with a regulator, a switched capacitor and three sources."""

import contextlib

import pytest

MASTER = """\
Clear
New Circuit.village basekv=12.47 pu=1.0 bus1=Grid mvasc3=200 mvasc1=200
New Transformer.reg phases=3 windings=2 buses=[Grid head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01
New RegControl.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60 ctprim=200 r=3 x=6 delay=15
Redirect parts/Lines.dss
New Load.mill bus1=Mill phases=3 conn=delta kv=12.47 kw=900 kvar=400
New Load.a bus1=Green.1 phases=1 kv=7.2 kw=420 kvar=150
New Load.b bus1=Green.2 phases=1 kv=7.2 kw=250 pf=0.95 model=2
New Load.c bus1=Farm.3 phases=1 kv=7.2 kw=300 kvar=100 model=5
New Capacitor.bank bus1=Mill kv=12.47 kvar=300 states=[0]
New CapControl.bank element=Line.trunk capacitor=bank type=kvar on=900 off=100 delay=5
Set VoltageBases=[12.47]
CalcVoltageBases
Solve
"""
LINES = """\
New LineCode.wire nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km
New Line.trunk bus1=head bus2=Mill linecode=wire length=4 units=km
New Line.street bus1=Mill bus2=Green linecode=wire length=3 units=km
New Line.loop bus1=head bus2=Green linecode=wire length=20 units=km
New Line.lane phases=1 bus1=Green.3 bus2=Farm.3 r1=0.9 x1=0.7 length=2
"""
SOURCES = """\
New PVSystem.roof bus1=Green phases=3 kv=12.47 kva=220 pmpp=210
New Storage.shed bus1=Farm.3 phases=1 kv=7.2 kwrated=50 kva=60 kwhrated=200 state=discharging %discharge=40
New Generator.diesel bus1=Mill kv=12.47 kw=100 pf=0.9 kva=150
"""


@pytest.fixture
def village(tmp_path):
    """Writes the feeder with more lines at its end, and gives the master file."""

    def write(more="", sources=False):
        folder = tmp_path / "feeder"
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        (folder / "parts" / "Lines.dss").write_text(LINES)
        (folder / "Master.dss").write_text(MASTER + SOURCES * sources + more, encoding="utf-8")
        return folder / "Master.dss"

    return write


@pytest.fixture
def read():
    """Gives what a script holds, and lets go of its engine."""
    from gridhelm_cosim.readers.opendss import read_feeder

    def read(path):
        with read_feeder(path) as feeder:
            return feeder

    return read


@pytest.fixture
def by_opendss():
    """Gives an engine that has read and solved a script by itself."""
    import opendssdirect

    def solve(path, *commands):
        with contextlib.chdir(path.parent):
            engine = opendssdirect.dss.NewContext()
            for command in f'redirect "{path}"', "set tolerance=1e-9 maxiterations=200", *commands, "solve":
                engine.Text.Command(command)
        return engine

    return solve
