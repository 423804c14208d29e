"""The other engines, each called its fastest way, on one thread, at 1e-8 pu and without limits."""

import numpy as np
from matpowercaseframes import CaseFrames

BUS_TYPE, PD, QD, VM, VA = 1, 2, 3, 7, 8  # columns of a MATPOWER file's buses
PG, QG, VG, GEN_STATUS = 1, 2, 5, 7  # and of its generators

TOLERANCE_PU = 1e-8
POLICIES = {"Newton": "AlwaysRefactor", "chord": "Chord"}
_MAX_ITERATIONS = 50  # chord steps need many


def _tables(path):
    """Read by matpowercaseframes, as both peers' own importers do."""
    frames = CaseFrames(str(path))
    tables = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch")}
    return {"version": "2", "baseMVA": float(frames.baseMVA), **tables}


def _stored_voltages(tables):
    return tables["bus"][:, VM] * np.exp(1j * np.radians(tables["bus"][:, VA]))


class Lightsim:
    """A lightsim2grid model of a MATPOWER file. Its tolerances are in MVA."""

    def __init__(self, path):
        from lightsim2grid import lightsim2grid_cpp
        from lightsim2grid.network import init_from_matpower

        self.cpp, self.tables = lightsim2grid_cpp, _tables(path)
        self.grid = init_from_matpower(self.tables)
        self.grid.change_algorithm(self.cpp.AlgorithmType.NRSing_KLU)
        self.grid.deactivate_result_computation()  # voltages only, no flows
        self.stopping = (_MAX_ITERATIONS, TOLERANCE_PU * self.tables["baseMVA"])
        self.solved = self.solve(_stored_voltages(self.tables))

    def solve(self, start):
        return self.grid.ac_pf(start, *self.stopping)

    def _batch(self, kind, policy):
        batch = kind(self.grid)
        batch.change_algorithm(self.cpp.AlgorithmType.NRSing_KLU)
        config = batch.get_algo_config()
        scaling, _, *rest = config.int_params
        config.int_params = [scaling, int(getattr(self.cpp.RefactorPolicyType, POLICIES[policy])), *rest]
        batch.set_algo_config(config)
        batch.nb_thread = 1
        return batch

    def load_sweep(self, policy, p_mw, q_mvar, generator_mw=None):
        """A function that solves every row of loads from the solved base case, and gives the voltages."""
        batch = self._batch(self.cpp.InjectionSweepCPP, policy)
        generators = np.tile(self.grid.get_gen_target_p(), (len(p_mw), 1)) if generator_mw is None else generator_mw
        static = np.tile(self.grid.get_sgen_target_p(), (len(p_mw), 1))

        def run(_):
            batch.compute_Vs(generators, static, p_mw, q_mvar, self.solved, *self.stopping)
            return batch.get_voltages()

        return run

    def contingencies(self, policy, branches):
        """An analysis ready to compute. Like qss, it solves what remains when an outage splits the grid."""
        analysis = self._batch(self.cpp.ContingencyAnalysisCPP, policy)
        analysis.handle_disconnected_grid = True
        analysis.add_multiple_n1(list(branches))
        return analysis

    def screen(self, analysis):
        analysis.compute(self.solved, *self.stopping)
        return analysis.get_voltages()


class Rustpower:
    """rustpower's Newton solver on the admittance matrix of a MATPOWER file, which pandapower's PYPOWER builds."""

    def __init__(self, path):
        from pandapower.pypower.makeYbus import makeYbus
        from rustpower import NewtonSolver

        tables = _tables(path)
        bus, machines = tables["bus"].copy(), tables["gen"][tables["gen"][:, GEN_STATUS] > 0]
        row_of = dict(zip(bus[:, 0], range(len(bus)), strict=True))
        branch = np.pad(tables["branch"][:, :13], ((0, 0), (0, 20)))
        branch[:, :2], bus[:, 0] = np.vectorize(row_of.get)(branch[:, :2]), range(len(bus))
        y = makeYbus(tables["baseMVA"], bus, branch)[0].tocsr()
        y.sort_indices()
        at, kind = np.vectorize(row_of.get)(machines[:, 0]), bus[:, BUS_TYPE]
        self.s = -(bus[:, PD] + 1j * bus[:, QD]) / tables["baseMVA"]
        np.add.at(self.s, at, (machines[:, PG] + 1j * machines[:, QG]) / tables["baseMVA"])
        pq, pv, slack = (np.flatnonzero(kind == code) for code in (1, 2, 3))
        self.flat = np.full(len(bus), np.exp(1j * np.radians(bus[slack[0], VA])))
        self.flat[at] *= np.where(kind[at] > 1, machines[:, VG], 1.0)
        self.solver = NewtonSolver()
        self.solver.setup_from_nodes(y.indptr, y.indices, y.data, self.s, self.flat, pq, pv, slack)

    def solve(self, _):
        self.solver.set_s_bus(self.s)
        self.solver.set_v_init(self.flat)
        return self.solver.get_voltage() if self.solver.solve(30, TOLERANCE_PU) else []

    @property
    def iterations(self):
        return self.solver.get_iterations()


def pandapower_first_solution(path):
    from pandapower import runpp
    from pandapower.converter.pypower import from_ppc

    tables = _tables(path)
    net, start = from_ppc(tables), _stored_voltages(tables)
    runpp(net, init_vm_pu=abs(start), init_va_degree=np.angle(start, deg=True), trafo_model="pi")
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()


class Powsybl:
    """A pypowsybl model of lines, loads, generators and VSCs without stations, at one voltage level.

    The poles of a DC bus become one pole to ground, at their joint voltage and resistance.
    """

    def __init__(self, case):
        import pypowsybl

        self.loadflow, self.net = pypowsybl.loadflow, pypowsybl.network.create_empty()
        net, self.buses = self.net, list(case.bus.index)
        self.kv, self.poles = case.bus.kv.iloc[0], case.dc_bus.poles.iloc[0]
        ohm, poles = self.kv**2 / case.base_mva, self.poles
        for bus in self.buses:
            net.create_voltage_levels(id=f"level{bus}", topology_kind="BUS_BREAKER", nominal_v=self.kv)
            net.create_buses(id=bus, voltage_level_id=f"level{bus}")
        for line in case.line.itertuples():
            net.create_lines(
                id=f"line{line.Index}", r=line.r_pu * ohm, x=line.x_pu * ohm, g1=0, g2=0,
                voltage_level1_id=f"level{line.from_bus}", bus1_id=line.from_bus, b1=line.b_pu / ohm / 2,
                voltage_level2_id=f"level{line.to_bus}", bus2_id=line.to_bus, b2=line.b_pu / ohm / 2,
            )  # fmt: skip
        for load in case.load.itertuples():
            net.create_loads(
                id=f"load{load.Index}", voltage_level_id=f"level{load.bus}", bus_id=load.bus,
                p0=load.p_mw, q0=load.q_mvar,
            )  # fmt: skip
        for unit in case.generator.itertuples():
            net.create_generators(
                id=f"generator{unit.Index}", voltage_level_id=f"level{unit.bus}", bus_id=unit.bus, min_p=0,
                max_p=1000, target_p=unit.p_mw, target_v=unit.v_pu * self.kv, voltage_regulator_on=True,
            )  # fmt: skip
        net.create_dc_nodes(id="earth", nominal_v=poles * case.dc_bus.kv.iloc[0])
        net.create_dc_grounds(id="electrode", dc_node_id="earth", r=0.0)
        for bus in case.dc_bus.itertuples():
            net.create_dc_nodes(id=f"dc{bus.Index}", nominal_v=poles * bus.kv)
        for line in case.dc_line.itertuples():
            net.create_dc_lines(
                id=f"cable{line.Index}", dc_node1_id=f"dc{line.from_bus}", dc_node2_id=f"dc{line.to_bus}",
                r=poles * line.r_ohm,
            )  # fmt: skip
        for vsc in case.vsc.itertuples():
            holds_dc, holds_ac = vsc.dc_control == "voltage", vsc.ac_control == "voltage"
            net.create_voltage_source_converters(
                id=f"vsc{vsc.Index}", voltage_level_id=f"level{vsc.bus}", bus1_id=vsc.bus,
                dc_node1_id=f"dc{vsc.dc_bus}", dc_node2_id="earth", dc_connected1=True, dc_connected2=True,
                control_mode="V_DC" if holds_dc else "P_PCC", voltage_regulator_on=holds_ac,
                **({"target_v_dc": poles * vsc.vd_kv} if holds_dc else {"target_p": -vsc.p_mw}),
                **({"target_v_ac": vsc.v_pu * self.kv} if holds_ac else {"target_q": -vsc.q_mvar}),
                idle_loss=vsc.loss_mw, switching_loss=poles * vsc.loss_dc_kv / 1000,  # MW per A
                resistive_loss=poles * vsc.loss_dc_ohm,
            )  # fmt: skip
        slack = case.generator.bus[case.generator.slack].iloc[0]
        self.parameters = self.loadflow.Parameters(
            distributed_slack=False,
            use_reactive_limits=False,
            read_slack_bus=False,
            write_slack_bus=False,
            provider_parameters={
                "acDcNetwork": "true",
                "newtonRaphsonConvEpsPerEq": str(TOLERANCE_PU),
                "slackBusSelectionMode": "NAME",
                "slackBusesIds": f"level{slack}",
                "writeReferenceTerminals": "false",
            },
        )

    def solve(self, _):
        """From flat. The voltages stay in the network: reading them is not timed."""
        return self.loadflow.run_ac(self.net, self.parameters)

    def voltages(self):
        """The AC phasors in pu, and one pole's DC voltages in kV."""
        bus = self.net.get_bus_breaker_view_buses().loc[self.buses]
        dc = self.net.get_dc_nodes().drop("earth").sort_index()
        return (bus.v_mag / self.kv * np.exp(1j * np.radians(bus.v_angle))).to_numpy(), dc.v.to_numpy() / self.poles
