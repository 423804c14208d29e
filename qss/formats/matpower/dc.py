"""The DC tables of MatACDC and of PowerModelsACDC, which share their station model but not their controls."""

import math

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.ac import AcGrid
from qss.formats.matpower.graph import components
from qss.formats.matpower.sheets import CaseFile, Columns, Floats, Mask, Numbering, Sheet, as_ids
from qss.model import schema
from qss.model.errors import listing
from qss.model.table import Table

BUS_NAMES, CONVERTER_NAMES, BRANCH_NAMES = "busdc dcbus", "convdc dcconv", "branchdc dcbranch"

_MATACDC_BUS = "busdc_i busac_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_MATACDC_CONVERTER = (
    "busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc basekVac Vmmax Vmmin Imax status "
    "LossA LossB LossCrec LossCinv"
)
_DROOP = "droop Pdcset Vdcset dVdcset"
_POWERMODELS_BUS = "busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_POWERMODELS_CONVERTER = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
    f"basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv {_DROOP} Pacmax Pacmin Qacmax Qacmin"
)
_BRANCH = "fbusdc tbusdc r l c rateA rateB rateC status"
_POWER, _SLACK, _DC_DROOP, _AC_SIDE_DROOP = 1, 2, 3, 4
_FIXED_Q, _VOLTAGE = 1, 2
NO_RATING_MVA = 9900  # an Imax of 99 pu on 100 MVA, or more, stands for no limit


def has_dc_grid(file: CaseFile) -> bool:
    return file.find(*f"{BUS_NAMES} {CONVERTER_NAMES} {BRANCH_NAMES}".split()) is not None


def _is_shifted(converter: Sheet) -> bool:
    """Whether the last usual columns hold what cannot be theirs, as when Pacset stands before them."""
    dead_band, p_max, p_min, q_max, q_min = map(
        converter.unchecked, ("dVdcset", "Pacmax", "Pacmin", "Qacmax", "Qacmin")
    )
    return not ((np.abs(dead_band) < 0.5) & (p_max >= p_min) & (q_max >= q_min)).all()


class DcGrid:
    """The DC part of a file, attached to its AC grid."""

    def __init__(self, file: CaseFile, ac: AcGrid) -> None:
        self.file, self.ac = file, ac
        self.matacdc = self._is_matacdc()
        self.bus = file.sheet(BUS_NAMES, _MATACDC_BUS if self.matacdc else _POWERMODELS_BUS, headed=True)
        self.converter = self._converter_sheet()
        self.branch = file.sheet(BRANCH_NAMES, _BRANCH, optional=True, headed=True)
        if file.find(*BRANCH_NAMES.split()) is None:
            file.note("branchdc is missing, so no DC bus is joined to another; is the file cut off?")
        for sheet in (self.converter, self.branch):
            sheet.idle = sheet.unchecked("status") <= 0
            sheet.note_columns_after(len(sheet.heading))
        self.bus.note_columns_after(len(self.bus.heading))
        self.buses = Numbering(self.bus, "busdc_i")
        self._ends = [self.buses.rows(self.branch, column) for column in ("fbusdc", "tbusdc")]
        self.kv = self._network_kv()
        self.ac_base_mva = file.positive("baseMVAac", default=ac.base_mva)
        self.dc_base_mva = file.positive("baseMVAdc", default=ac.base_mva)

    def _network_kv(self) -> Floats:
        """Both tools join DC buses in per unit, and qss in kV. So each network gets the first base that it gives."""
        bus, closed = self.bus, ~self.branch.idle
        network = components(len(bus), *(rows[closed] for rows in self._ends))
        own_kv = bus.number("basekVdc", False)
        first = np.full(len(bus), len(bus))
        np.minimum.at(first, network[own_kv > 0], np.flatnonzero(own_kv > 0))
        kv = np.append(own_kv, 0.0)[first[network]]
        bus.expect("basekVdc", kv > 0, "above 0")
        bus.note(kv != own_kv, "basekVdc differs within one DC network; the first is used, keeping per-unit values")
        return kv

    def _is_matacdc(self) -> bool:
        """MatACDC names the AC bus in busdc, PowerModelsACDC in convdc."""
        bus = self.file.find(*BUS_NAMES.split())
        if bus is not None and bus.heading:
            return "busac_i" in map(str.lower, bus.heading)
        return self.file.find("pol", "baseMVAac", "baseMVAdc") is not None

    def _converter_sheet(self) -> Sheet:
        columns = _MATACDC_CONVERTER if self.matacdc else _POWERMODELS_CONVERTER
        sheet = self.file.sheet(CONVERTER_NAMES, columns, headed=True)
        width = sheet.matrix.shape[1]
        if self.matacdc and width >= len(sheet.heading) + len(_DROOP.split()):
            return self.file.sheet(CONVERTER_NAMES, f"{columns} {_DROOP}")
        is_headed = sheet.heading != columns.split()
        if not self.matacdc and width > len(sheet.heading) and not is_headed and _is_shifted(sheet):
            raise self.file.error(
                sheet.line,
                f"convdc has {width} columns in an unknown order; name them in %column_names% above it",
            )
        known = f"{_POWERMODELS_CONVERTER} Pacset acq_droop kq_droop".lower().split()
        if unknown := [name for name in sheet.heading if name.lower() not in known]:
            self.file.note(f"line {sheet.line}{self.file.line_suffix}: convdc: ignored columns {listing(unknown)}")
        return sheet

    def tables(self) -> list[Table]:
        """All but the converters."""
        bus, ids = self.bus, self.buses.ids
        poles = self.file.positive("pol") if self.matacdc else self.file.positive("dcpol", default=2)
        columns = {"kv": self.kv, "poles": np.full(len(bus), poles)}
        tables = [Table(schema.DC_BUS, ids, columns, bus.lines), self._lines()]
        if not self.matacdc:  # there, Pdc is a result
            tables.append(bus.table(schema.DC_LOAD, ids, {"dc_bus": ids, "p_mw": bus["Pdc"]}, bus["Pdc"] != 0))
        return tables

    def _lines(self) -> Table:
        branch = self.branch
        (start, end), ids, kv = self._ends, self.buses.ids, self.kv
        branch.note(branch.kept & (start == end), "left out, as both its ends are on one bus")
        columns = {
            "from_bus": ids[start],
            "to_bus": ids[end],
            "r_ohm": branch["r"] * kv[start] ** 2 / self.dc_base_mva,
            "in_service": branch["status"] > 0,
        }
        return branch.table(schema.DC_LINE, as_ids(np.arange(1, len(branch) + 1)), columns, start != end)

    def converters(self) -> Table:
        converter = self.converter
        dc_at = self.buses.rows(converter, "busdc_i")
        if self.matacdc:
            ac_at = self.ac.buses.find(self.bus.unchecked("busac_i"))
            served = np.isin(np.arange(len(self.bus)), dc_at[~converter.idle])
            self.bus.expect("busac_i", (ac_at >= 0) | ~served, "a bus of the AC case, for its converter")
            ac_at = ac_at[dc_at]
            converter.refuse(ac_at < 0, lambda _: "the busac_i of its DC bus is no bus of the AC case")
        else:
            ac_at = self.ac.buses.rows(converter, "busac_i")
        on = converter["status"] > 0
        columns = {
            "bus": self.ac.buses.ids[ac_at],
            "dc_bus": self.buses.ids[dc_at],
            "in_service": on,
            **self._station(),
            **self._active_control(dc_at, on),
            **self._reactive_control(ac_at, on),
        }
        unapplied = [name for name in ("Vmmax", "Vmmin", "Pacmax", "Pacmin") if name in converter]
        converter.note(on & bool(unapplied), f"the limits {', '.join(unapplied)} are not applied")
        return converter.table(schema.VSC, as_ids(np.arange(1, len(converter) + 1)), columns)

    def _station(self) -> Columns:
        converter = self.converter
        has_transformer, has_filter, has_reactor = (
            converter.get(switch, 1) != 0 for switch in ("transformer", "filter", "reactor")
        )
        rebase = self.ac.base_mva / self.ac_base_mva
        kv = converter["basekVac"]
        converter.expect("basekVac", kv > 0, "above 0")
        return {
            "transformer_ratio": np.where(has_transformer, converter.get("tm", 1, has_transformer), 1.0),
            "transformer_r_pu": has_transformer * converter.number("rtf", has_transformer) * rebase,
            "transformer_x_pu": has_transformer * converter.number("xtf", has_transformer) * rebase,
            "filter_b_pu": has_filter * converter.number("bf", has_filter) / rebase,
            "reactor_r_pu": has_reactor * converter.number("rc", has_reactor) * rebase,
            "reactor_x_pu": has_reactor * converter.number("xc", has_reactor) * rebase,
            "converter_kv": kv,
            "i_max_ka": self._rating_mva() / (math.sqrt(3) * kv),
            "loss_mw": converter["LossA"],
            "loss_kv": converter["LossB"],
            # Against its names, MatACDC uses LossCrec when power flows into the AC grid.
            "loss_inverter_ohm": converter["LossCrec" if self.matacdc else "LossCinv"],
            "loss_rectifier_ohm": converter["LossCinv"],
        }

    def _rating_mva(self) -> Floats:
        """What Imax allows at 1 pu. Strength indices take it for the converter's rating."""
        converter = self.converter
        on, i_max_pu = converter["status"] > 0, converter.rating("Imax")
        mva = i_max_pu * self.ac_base_mva
        if not self.matacdc:
            rated_mva = np.hypot(self._rated("Pacmax", "Pacmin"), self._rated("Qacmax", "Qacmin"))
            is_low = converter.unchecked("Imax") * self.ac_base_mva < rated_mva * (1 - 1e-9)
            raised = is_low & (rated_mva > 0)
            converter.note(on & raised, "as in PowerModelsACDC, Imax is raised to the size of the rated P and Q")
            mva = np.where(raised, rated_mva, mva)
        placeholder = (mva >= NO_RATING_MVA) | schema.is_placeholder(i_max_pu)
        converter.note(on & placeholder, "Imax is a placeholder, and gives the converter no rating")
        return np.where(placeholder, np.nan, mva)

    def _rated(self, *columns: str) -> Floats:
        """The larger in size of two limits. One that is infinite or not given counts as 0."""
        converter = self.converter
        sizes = [np.abs(converter.unchecked(column)) for column in columns if column in converter]
        return np.nan_to_num([np.zeros(len(converter)), *sizes], posinf=0.0).max(axis=0)

    def _active_control(self, dc_at: NDArray[np.int64], on: Mask) -> Columns:
        converter, kv = self.converter, self.kv[dc_at]
        kinds = (_POWER, _SLACK, _DC_DROOP) if self.matacdc else (_POWER, _SLACK, _DC_DROOP, _AC_SIDE_DROOP)
        kind = converter.code("type_dc", *kinds)
        slack, dc_side, ac_side = kind == _SLACK, kind == _DC_DROOP, kind == _AC_SIDE_DROOP
        drooping = dc_side | ac_side

        def where_needed(rows: Mask, column: str) -> Floats:
            return np.where(rows, converter.number(column, rows) if rows.any() else 0.0, np.nan)

        droop = where_needed(drooping, "droop")
        converter.refuse(droop == 0, lambda _: "droop is 0; to hold the DC voltage, set type_dc to 2")
        if self.matacdc:
            held = np.isin(np.arange(len(self.bus)), dc_at[slack & on])
            v_pu = np.where(slack, self.bus.number("Vdc", held)[dc_at], where_needed(drooping, "Vdcset"))
            mw_per_pu, dead_band_pu = 1 / droop, where_needed(drooping, "dVdcset")
        else:
            v_pu = where_needed(slack | drooping, "Vdcset")
            mw_per_pu = np.where(dc_side, -1, 1) * self.ac.base_mva / droop
            dead_band_pu = np.zeros(len(converter))
            converter.note(
                on & dc_side,
                "the droop follows PowerModelsACDC: the power taken from the DC grid falls as its voltage "
                "rises (in MatACDC it rises), and droop is in pu per pu",
            )
        v_pu = self._usable_set_points(v_pu, dc_at, on)
        orders = [where_needed(dc_side, "Pdcset"), 0.0 - where_needed(ac_side, "Pacset")]
        return {
            "dc_control": np.select([slack, drooping], ["voltage", "droop"], "power"),
            "p_mw": np.select([dc_side, ac_side], orders, converter.number("P_g", kind == _POWER)),
            "p_side": np.select([dc_side, ac_side], ["dc", "converter"], "ac"),
            "vd_kv": v_pu * kv,
            "droop_mw_per_kv": mw_per_pu / kv,
            "dead_band_kv": dead_band_pu * kv,
        }

    def _usable_set_points(self, v_pu: Floats, dc_at: NDArray[np.int64], on: Mask) -> Floats:
        """An optimisation needs no set-point, and its files leave it at 0."""
        unset = v_pu == 0
        stored = self.bus.unchecked("Vdc")[dc_at] if "Vdc" in self.bus else np.zeros(len(v_pu))
        self.converter.note(on & unset, "its DC voltage set-point is 0; the Vdc of its DC bus is used, or else 1 pu")
        return np.where(unset, np.where(stored > 0, stored, 1.0), v_pu)

    def _reactive_control(self, ac_at: NDArray[np.int64], on: Mask) -> Columns:
        converter = self.converter
        asks = converter.code("type_ac", _FIXED_Q, _VOLTAGE) == _VOLTAGE
        converter.refuse(
            on & asks & (converter.get("acq_droop", 0, asks) != 0),
            lambda _: 'acq_droop is not supported; set it to 0, and give the converter ac_control = "droop" in qss',
        )
        yields = asks & self.ac.regulated[ac_at]
        converter.note(on & yields, "a generator already holds the voltage of its AC bus, so it runs at 0 Mvar")
        holds = asks & ~yields
        v_pu = target_pu = converter.number("Vtar", holds & self.matacdc)
        if not self.matacdc:
            stored_pu = self.ac.stored_v_pu[ac_at]
            v_pu = np.where(stored_pu > 0, stored_pu, target_pu)
            converter.note(
                on & holds & (v_pu != target_pu), "as in PowerModelsACDC, it holds the Vm of its AC bus, and not Vtar"
            )
        return {
            "ac_control": np.where(holds, "voltage", "q"),
            "q_mvar": np.where(yields, 0.0, converter.number("Q_g", ~asks)),
            "v_pu": np.where(holds | (v_pu > 0), v_pu, np.nan),
            **self._injection_range(on),
        }

    def _injection_range(self, on: Mask) -> Columns:
        """Qacmin and Qacmax bound the reactive power that the converter absorbs, and an LCC can only absorb."""
        converter = self.converter
        least = most = np.full(len(converter), np.nan)
        if "Qacmin" in converter or "Qacmax" in converter:
            least, most = converter.q_range("Qacmin", "Qacmax").values()
        is_lcc, rated_mw = converter.get("islcc", 0) != 0, self._rated("Pacmax", "Pacmin")
        converter.note(
            on & is_lcc,
            "islcc comes with no bridge or angle data, so it is read as a VSC that can only absorb reactive power",
        )
        most = np.where(is_lcc, np.where(rated_mw > 0, rated_mw, np.nan), most)
        return {"q_min_mvar": 0.0 - most, "q_max_mvar": np.where(is_lcc, 0.0, 0.0 - least)}

    def note_generator_voltages(self) -> None:
        if not self.matacdc and len(self.converter):
            ac = self.ac
            ac.bus.note(
                ac.regulated & (ac.held_v_pu != ac.stored_v_pu),
                "its generators hold Vg, as in MATPOWER; PowerModelsACDC would hold the Vm of the bus",
                ac.buses.ids,
            )
