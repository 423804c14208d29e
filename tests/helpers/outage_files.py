"""A small RAW grid with one of everything that an outage list can name, and files that go with it."""

import qss

_SECTIONS = "bus load fixed generator branch transformer area dc vsc correction multi group zone transfer owner facts "
_SECTIONS += "switched gne induction"
_BRIDGE = "{},2,30.0,{},0.1,8.0,230.0,0.5,1.0,1.2,0.8,0.0125"

# Buses 1 to 4 are a ring. A three-winding transformer joins 3, 5 and 6, and a multi-section line runs 1-7-4.
GRID = {
    "bus": "1,'A',230,3,1,1\n2,'B',230,2,1,1\n3,'C',230,1,2,2\n4,'D',230,1,2,3\n5,'E',115,1,2,3\n6,'F',13.8,1,2,3\n"
    "7,'DUMMY',230,1,1,1\n8,'SPARE',230,4,1,1",
    "load": "3,'1',1,1,1,60,20\n3,'B',1,1,1,20,10\n4,'1',1,1,1,50,10,10,2,20,-4\n5,'1',1,1,1,30,5\n6,'1',1,1,1,5,1\n"
    "4,'2',0,1,1,7,3\n8,'1',1,1,1,9,0",
    "fixed": "3,'1',1,0,20\n4,'1',1,0,-10",
    "generator": "1,'1',0,0,300,-300,1.02,0,400,0,0.25,0,0,1,1,100,900,-100\n"
    "2,'1',60,0,100,-100,1.01,0,100,0,0.25,0,0,1,1,100,90,0\n2,'G2',20,0,50,-50,1.01,0,50,0,0.25,0,0,1,1,100,40,0",
    "branch": "1,2,'1',0.002,0.02,0.03,250\n1,2,'2',0.003,0.03,0.03,250\n2,3,'1',0.004,0.04,0.03,250\n"
    "3,4,'1',0.005,0.05,0.03,250\n1,7,'1',0.002,0.02,0.2,250\n7,4,'1',0.003,0.03,0.2,250\n"
    "2,4,'1',0.004,0.04,0.03,250,0,0,0,0,0,0,0\n1,3,'1',0.006,0.06,0.03,250\n4,8,'1',0.004,0.04,0,250,0,0,0,0,0,0,0",
    "transformer": "4,5,0,'1',1,1,1,0,0,2,'T1',1\n0,0.12,100\n1,0,0,100\n1,0\n"
    "3,5,6,'1',1,1,1,0,0,2,'T3',1\n0,0.1,100,0,0.2,100,0,0.24,100\n1,0,0,100\n1,0,0,100\n1,0,0,100",
    "dc": f"'POLE 1',1,5.0,50.0,270.0\n{_BRIDGE.format(1, 5.0)}\n{_BRIDGE.format(3, 15.0)}",
    "group": "1,4,'&1',1,7",
    "switched": "4,0,0,1,1.05,0.95,0,100,' ',15,1,15",
}


def grid(folder, *edits):
    """The grid, with each (old, new) replaced in its RAW text."""
    body = "".join(f"{GRID[name]}\n0\n" if name in GRID else "0\n" for name in _SECTIONS.split())
    for old, new in edits:
        assert body.count(old) == 1, old
        body = body.replace(old, new)
    (folder / "grid.raw").write_text(f"0,100,33,0,1,60\n\n\n{body}Q\n")
    return qss.read(folder / "grid.raw")


def read_list(folder, case, text, name="list.con", *, sub=None, mon=None, **options):
    for path, content in ((name, text), ("list.sub", sub), ("list.mon", mon)):
        if content is not None:
            (folder / path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return qss.read_outages(folder / name, case, **options)


def block(*actions):
    """A .con file of one outage, whose first action is on line 2."""
    return "\n".join(["CONTINGENCY X", *actions, "END", "END", ""])
