"""A case written as a PSS/E file and read again, and how far its voltages then are from the case's own."""

import re
import warnings

import numpy as np

import qss

FORMS = {"raw33": ("raw", 33), "raw35": ("raw", 35), "rawx": ("rawx", None)}


def written(case, folder, form="raw35", **options):
    """The file, and the warnings of writing it as one text."""
    suffix, version = FORMS[form]
    path = folder / f"written_{form}.{suffix}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        case.write(path, version=version, **options)
    return path, "\n".join(str(warning.message) for warning in caught)


def phasors(point):
    return point.bus["v_pu"].fillna(0) * np.exp(1j * np.radians(point.bus["angle_deg"].fillna(0)))


def bus_ids_in(again, case):
    """For each bus of a case, its id in the case that was read back. New numbers are given in order."""
    is_number = re.compile(r"[1-9]\d{0,5}").fullmatch
    kept = {bus for bus in case.bus.index if bus in again.bus.index and (is_number(bus) or bus.endswith("-star"))}
    others = (bus for bus in again.bus.index if bus not in kept)
    return {bus: bus if bus in kept else next(others) for bus in case.bus.index}


def voltage_gap(point, again, measure=np.asarray, **options):
    """The largest difference of the complex voltages, in pu; with `measure=abs`, of their sizes."""
    ids = bus_ids_in(again, point.case)
    theirs = phasors(qss.solve(again, **options))[list(ids.values())]
    return np.abs(measure(theirs.to_numpy()) - measure(phasors(point).to_numpy())).max()


def powsybl_voltages(path, slack_buses=()):
    """By bus number, from pypowsybl's own reader and power flow.

    It would keep the machines of a swing bus within their reactive limits, which PSS/E and qss do not.
    """
    import pypowsybl as pp

    network = pp.network.load(str(path))
    for name in network.get_generators().index:
        if name[1:].partition("-")[0] in slack_buses:
            network.create_minmax_reactive_limits(id=name, min_q=-1e6, max_q=1e6)
            network.update_generators(id=name, voltage_regulator_on=True)
    settings = {
        "newtonRaphsonConvEpsPerEq": "1e-9",
        "maxOuterLoopIterations": "100",
        "plausibleActivePowerLimit": "1e6",
        "minNominalVoltageTargetVoltageCheck": "1e6",
        "useActiveLimits": "false",
    }
    start = pp.loadflow.VoltageInitMode.DC_VALUES
    parameters = pp.loadflow.Parameters(distributed_slack=False, voltage_init_mode=start, provider_parameters=settings)
    status = pp.loadflow.run_ac(network, parameters)[0].status.name
    assert status == "CONVERGED", status
    buses = network.get_bus_breaker_view_buses()
    v_pu = buses["v_mag"] / network.get_voltage_levels()["nominal_v"][buses["voltage_level_id"]].to_numpy()
    return v_pu.rename(lambda name: name.removeprefix("B")).dropna()
