"""Check `qss.screen` against each outage solved alone, against pypowsybl, and by a search for missed solutions.

python benchmarks/outage_check.py [small] [random] [large] [powsybl] [unsolved]

It reads the public data from QSS_TEST_DATA, and prints every difference. All parts together take about an hour.
"""

import argparse
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import qss

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from outage_reference import BRANCHES, EVERY_KIND, Comparison, Reference, compare, siting_grid
from random_grids import random_grid
from support import PUBLIC_DATA, ROOT

SAVNW, TEXAS = "contingency/savnw.raw", "raw/texas2000_v34.raw"
WECC, IEEE300 = "raw/wecc240_v32.raw", "raw/ieee300_lcc_v33.raw"
MATACDC = ("case5_acdc", "case5_acdc_droop", "case5_lcc", "case5_2grids", "case5_b2bdc", "case24_3zones_acdc")
# On its way pypowsybl holds this machine at its lower limit, and then cannot solve the intact savnw. Both go without.
_LIFTED = "generator.211-1"
_UNITS = (("p", "mw"), ("q", "mvar"))


def read(name):
    return qss.read(PUBLIC_DATA / name)


def converter_grids():
    return [*map(qss.read, sorted((ROOT / "data").glob("*.toml"))), *(read(f"matacdc/{name}.m") for name in MATACDC)]


def screen(case, outages=None):
    return qss.screen(case, outages, indices=[], threads=1, progress=False)


def report(title, result):
    largest = ", ".join(f"{name} {gap:.1e}" for name, gap in result.largest.items())
    print(f"{title}: {dict(result.counts)}; {len(result.faults)} differences; else at most {largest}")
    print("".join(f"    {fault}\n" for fault in result.faults), end="", flush=True)
    return len(result.faults)


# Each outage alone


def small(_):
    plain, paired, subtransient = Comparison(), Comparison(), Comparison()
    for case in converter_grids():
        compare(case, EVERY_KIND, v_step_pu=0.03, into=plain)
        compare(case, indices=["escr", "psi", "tov_solved_pu", "scrif"], machines="subtransient", into=subtransient)
        if len(case.bus) < 10:
            compare(case, pairs=True, into=paired)
    grid, link = siting_grid()
    return sum((
        report("Converter grids", plain),
        report("Their pairs", paired),
        report("With subtransient machines", subtransient),
        report("savnw, with pairs", compare(read(SAVNW), pairs=True)),
        report("savnw, adjusting", compare(read(SAVNW).with_values({"area.slack_bus": None}), EVERY_KIND, adjust=True)),
        report("savnw, without limits", compare(read(SAVNW), EVERY_KIND, limits=False)),
        report("The siting grid, against that without the link", compare(link, against=grid)),
    ))  # fmt: skip


def random(options):
    result = Comparison()
    for seed in range(options.grids):
        compare(qss.Case.from_dict(random_grid(seed).data), EVERY_KIND, into=result)
    return report(f"{options.grids} random grids", result)


def large(_):
    texas = read(TEXAS)
    sample = [f"{name}.{element}" for name in (*BRANCHES, "generator", "bus") for element in getattr(texas, name).index]
    return sum((
        report("WECC 240", compare(read(WECC))),
        report("IEEE 300", compare(read(IEEE300))),
        report("Texas 2000, adjusting", compare(texas, [*sample[::50], "generator.7098-1", "bus.7098"], adjust=True)),
        report("Texas 2000", compare(texas)),
    ))  # fmt: skip


# pypowsybl


def as_version_33(text):
    """pypowsybl does not read version 34. This moves fields, for files with two-winding transformers and no DC."""
    lines = [line for line in text.splitlines() if not line.startswith("@!")]
    if int(lines[0].split(",")[2]) != 34:
        return text
    kept, section, count = [lines[0].replace(" 34,", " 33,", 1), *lines[1:3]], "SYSTEM-WIDE", 0
    for line in lines[3:]:
        if re.match(r" *0 +/", line):
            if section not in ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE", "SUBSTATION"):
                kept.append(line)
            section = line.partition("BEGIN ")[2].removesuffix(" DATA")
        elif section != "SYSTEM-WIDE":
            fields = line.split(",")
            count += section == "TRANSFORMER"
            if section == "BRANCH":
                fields = fields[:6] + fields[7:10] + fields[19:]
            elif section == "TRANSFORMER" and count % 4 == 3:
                fields = fields[:6] + fields[15:26]
            kept.append(",".join(fields[: 14 if section == "LOAD" else None]))
    return "\n".join(kept) + "\n"


def peer_id(path):
    name, _, element = path.partition(".")
    if name == "generator":
        return "B{}-G{}".format(*element.split("-"))
    return f"{name[0].upper()}-{element}"


def peer_network(name, case):
    """Read by pypowsybl itself. It gets the limits that count after an outage, and a slack without any."""
    import pypowsybl

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "grid.raw").write_text(as_version_33((PUBLIC_DATA / name).read_text("latin-1")))
        net = pypowsybl.network.load(str(path))
    ids = {own.strip(): own for own in (*net.get_branches().index, *net.get_generators().index)}
    slacks = [ids[peer_id(f"generator.{element}")] for element in case.generator.index[case.generator.slack]]
    net.update_generators(id=slacks, min_q=[-1e5] * len(slacks), max_q=[1e5] * len(slacks))
    if name == SAVNW:
        net.update_generators(id=ids[peer_id(_LIFTED)], min_q=-1e5)
    levels, buses = net.get_voltage_levels(), net.get_bus_breaker_view_buses()
    own = case.bus.loc[[bus[1:] for bus in buses.index]].groupby(buses.voltage_level_id.to_numpy())
    low, high = own.v_min_pu.max().fillna(0.9) * levels.nominal_v, own.v_max_pu.min().fillna(1.1) * levels.nominal_v
    net.update_voltage_levels(id=low.index, low_voltage_limit=low.to_numpy(), high_voltage_limit=high.to_numpy())
    limits, percent = [], {}
    for table in BRANCHES:
        rows = getattr(case, table)
        for row in rows.fillna({"rated_mva": rows.emergency_mva}).dropna(subset="rated_mva").itertuples():
            mva, element = np.nan_to_num(row.emergency_mva, nan=row.rated_mva), ids[peer_id(f"{table}.{row.Index}")]
            percent[element] = (f"{table}.{row.Index}", 100 * mva / row.rated_mva)
            for side, bus in (("ONE", row.from_bus), ("TWO", row.to_bus)):
                in_amperes = ("CURRENT", 1e3 * mva / 3**0.5 / case.bus.kv[bus])
                limits.append((element, side, *(in_amperes if row.rating_of == "current" else ("APPARENT_POWER", mva))))
    if limits:
        columns = dict(zip(("element_id", "side", "type", "value"), map(list, zip(*limits, strict=True)), strict=True))
        same = {"name": "limit", "group_name": "own", "acceptable_duration": -1}
        net.create_operational_limits(**columns, **{key: [value] * len(limits) for key, value in same.items()})
        for rows, update in (
            (net.get_lines(), net.update_lines),
            (net.get_2_windings_transformers(), net.update_2_windings_transformers),
        ):
            rated = [element for element in rows.index if element in percent]
            update(id=rated, **{f"selected_limits_group_{side}": ["own"] * len(rated) for side in (1, 2)})
    return net, ids, percent


def peer_results(name, case, outages):
    """For each outage that converges, the overloads by branch and the voltages past a limit by voltage level."""
    from pypowsybl import loadflow, security

    net, ids, percent = peer_network(name, case)
    settings = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES,
        distributed_slack=False,
        use_reactive_limits=True,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "maxNewtonRaphsonIterations": "50",
            "maxOuterLoopIterations": "100",
            "reactiveLimitsMaxPqPvSwitch": "10",
            "plausibleActivePowerLimit": "1e5",
            "reactiveRangeCheckMode": "TARGET_P",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "minNominalVoltageTargetVoltageCheck": "0",
        },
    )
    analysis = security.create_analysis()
    for outage, elements in outages.items():
        analysis.add_multiple_elements_contingency([ids[peer_id(path)] for path in elements.split(" + ")], outage)
    result = analysis.run_ac(net, security.Parameters(load_flow_parameters=settings))
    nominal_kv = net.get_voltage_levels().nominal_v

    def past(violations):
        found = {}
        for item in violations:
            if "VOLTAGE" in item.limit_type.name:
                key, value = (item.subject_id, item.limit_type.name), item.value / nominal_kv[item.subject_id]
            else:
                key, value = (percent[item.subject_id][0], "LOADING"), item.value / item.limit
                value *= percent[item.subject_id][1]
            found[key] = (min if key[1] == "LOW_VOLTAGE" else max)(value, found.get(key, value))
        return found

    after = {name: item for name, item in result.post_contingency_results.items() if item.status.name == "CONVERGED"}
    level_of = {f"bus.{bus[1:]}": level for bus, level in net.get_bus_breaker_view_buses().voltage_level_id.items()}
    intact = past(result.pre_contingency_result.limit_violations)
    return intact, {name: past(item.limit_violations) for name, item in after.items()}, level_of


def as_the_peer_has_it(name, case):
    """pypowsybl puts each switched shunt on one of its steps."""
    net, data = peer_network(name, case)[0], case.to_dict()
    data["shunt"] = [
        {"id": row.Index, "bus": (bus := row.bus_breaker_bus_id[1:])}
        | {"q_mvar": row.b * case.bus.kv[bus] ** 2, "p_mw": row.g * case.bus.kv[bus] ** 2}
        for row in net.get_shunt_compensators(all_attributes=True).query("connected").itertuples()
    ]
    return qss.Case.from_dict(data)


def against_powsybl(name, listed=(*BRANCHES, "generator")):
    """In both, the slack alone makes up every outage, and no tap or shunt moves. What is past a limit in the intact
    grid is left out, since the two have different rules for listing it again."""
    case = as_the_peer_has_it(name, read(name)) if name == TEXAS else read(name)
    slacks = case.generator.index[case.generator.slack]
    case = case.with_values({f"generator.{slack}.p_{end}_mw": None for slack in slacks for end in ("min", "max")})
    case = case.with_values({f"{_LIFTED}.q_min_mvar": None}) if name == SAVNW else case
    screening = screen(case, listed)
    outages = screening.outages.drop([f"generator.{slack}" for slack in slacks], errors="ignore")
    intact, theirs, level_of = peer_results(name, case, outages.elements)
    ours = {outage: {} for outage in ("", *outages.index[outages.status != "no_solution"])}
    for row in screening.findings[screening.findings.outage.isin(list(ours))].itertuples():
        if row.quantity in ("v_pu", "loading_percent"):
            side = "LOADING" if row.quantity != "v_pu" else "LOW_VOLTAGE" if row.value < row.limit else "HIGH_VOLTAGE"
            ours[row.outage].setdefault((level_of.get(row.element, row.element), side), row.value)  # worst first
    old, counts, gaps, lines = intact.keys() | ours[""], Counter(), {"LOADING": [0.0], "VOLTAGE": [0.0]}, []
    for outage, row in outages.iterrows():
        solves = (outage in ours, outage in theirs)
        counts[
            ("neither solves", "only pypowsybl solves", "only qss solves", "both solve")[2 * solves[0] + solves[1]]
        ] += 1
        if solves == (False, True):
            low = min((value for key, value in theirs[outage].items() if key[1] == "LOW_VOLTAGE"), default=np.nan)
            lines.append(
                f"{outage}: only pypowsybl solves, down to {low:.3f} pu; qss serves {row.served_percent:.1f} %"
            )
        elif solves == (True, False):
            lines.append(f"{outage}: only qss solves ({row.status} {row.reason}), down to {row.min_v_pu:.3f} pu")
        for key in sorted((ours[outage].keys() | theirs[outage]) - old) if all(solves) else ():
            own, other, kind = ours[outage].get(key, np.nan), theirs[outage].get(key, np.nan), key[1][-7:]
            counts["only in pypowsybl" if np.isnan(own) else "only in qss" if np.isnan(other) else "in both"] += 1
            gaps[kind].append(abs(own - other))
            if not abs(own - other) < (0.1 if kind == "LOADING" else 1e-3):
                lines.append(f"{outage} ({row.status}): {key} qss {own:.4f}, pypowsybl {other:.4f}")
    print(f"{name} and pypowsybl: {dict(counts)}")
    print(f"    at most {np.nanmax(gaps['LOADING']):.2g} points and {np.nanmax(gaps['VOLTAGE']):.2g} pu apart")
    print("".join(f"    {line}\n" for line in lines), end="", flush=True)


def powsybl(options):
    """IEEE 300 is not alike in the two: pypowsybl gives its LCCs a fixed power factor, and twice the Mvar."""
    for name in options.files or (SAVNW, WECC, IEEE300, TEXAS):
        against_powsybl(name)
    return 0


# Outages without a solution


def faded(case, paths, left):
    """The values at which only a share is `left` of some elements."""
    shrink = {
        "line": ("g_pu", "b_pu", "b_from_pu", "b_to_pu", "sc_mva", "b_us_per_km"),
        "transformer": ("g_pu", "b_pu", "b_from_pu", "b_to_pu"),
        "generator": ("p_mw", "q_mvar", "q_min_mvar", "q_max_mvar", "p_min_mw", "p_max_mw"),
        "lcc": ("p_mw", "id_ka"),
        "vsc": ("p_mw", "q_mvar", "q_min_mvar", "q_max_mvar"),
    }
    grow, values = ("r_pu", "x_pu", "r_ohm", "x_ohm", "z_pu", "r_ohm_per_km", "x_ohm_per_km"), {}
    for path in paths:
        name, _, element = path.partition(".")
        for field, value in getattr(case, name).loc[element].dropna().items():
            if field in grow or field in shrink.get(name, ()):
                values[f"{path}.{field}"] = value / left if field in grow else value * left
    return values


def by_fading(reference, paths, state):
    """Take the elements out by degrees, each solve starting from the last. Gives a sound state, or None."""
    left, step, point = 1.0, 0.25, reference.point
    while step > 0.01 and left > 0:
        trial = max(left - step, 0.0)
        values = faded(reference.states[state][0], paths, trial) if trial else None
        found = reference.state(() if trial else paths, state, values, point)
        if found.point is None or ("", "status") in found.past:
            step /= 2
        else:
            left, point = trial, found.point
    return None if left else found


def scaled(case, share):
    powers = [f"load.{power}{part}_{unit}" for part in ("", "_current", "_impedance") for power, unit in _UNITS]
    powers += ["generator.p_mw", "lcc.p_mw", "lcc.id_ka", "vsc.p_mw"]
    columns = {path: getattr(case, path.partition(".")[0])[path.partition(".")[2]] for path in powers}
    return {path: column.dropna() * share for path, column in columns.items() if column.notna().any()}


def unsolved(options):
    """Also whether one point less than `served_percent` solves and one more does not, and who is lowest there."""
    missed = 0
    for case in map(read, options.files) if options.files else (*converter_grids(), *map(read, (SAVNW, WECC, IEEE300))):
        screening, reference, counts = screen(case), Reference(case, indices=[]), Counter()
        for state, view in (("settled", screening), ("frozen", screening.frozen))[: len(reference.states)]:
            for row in view.outages[view.outages.status == "no_solution"].itertuples():
                paths, where = tuple(row.elements.split(" + ")), f"    {row.Index}, {state}:"
                counts[row.reason] += 1
                if found := by_fading(reference, paths, state):
                    missed += 1
                    print(where, f"has a solution, down to {found.figures['min_v_pu']:.3f} pu")
                if np.isnan(row.served_percent):
                    continue
                less, more = (
                    reference.state(paths, state, scaled(reference.states[state][0], share), load_share=share)
                    for share in (row.served_percent + np.array([-1, 1])) / 100
                )
                counts["one point less solves"] += less.point is not None
                counts["one point more does not"] += more.point is None
                if less.point is None or more.point is not None:
                    solves = [item.point is not None for item in (less, more)]
                    print(where, f"serves {row.served_percent:.1f} %; one point less, and more, solve: {solves}")
                if less.point is not None and row.gives_way.startswith("bus."):
                    fall = reference.point.bus.v_pu - less.point.bus.v_pu
                    near = {*less.point.bus.v_pu.nsmallest(5).index, *fall.nlargest(5).index}
                    counts["gives way among the five lowest or most fallen"] += row.gives_way[4:] in near
        if counts:
            print(f"{case.name}: {dict(counts)}", flush=True)
    return missed


def main():
    parts = {part.__name__: part for part in (small, random, large, powsybl, unsolved)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}")
    parser.add_argument("--grids", type=int, default=30, help="how many random grids")
    parser.add_argument("--files", nargs="+", help="for powsybl and unsolved: RAW files in the public data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qss.DataWarning)
    return int(sum(parts[name](options) for name in options.parts) > 0)


if __name__ == "__main__":
    sys.exit(main())
