"""A VSC's results in engineering units."""

from qss.engine.devices.bus import in_mva
from qss.engine.devices.converter import book_converter
from qss.engine.devices.voltage_control.tables import Regulator
from qss.engine.devices.vsc.station import dc_current, terminal_voltage
from qss.engine.devices.vsc.tables import (
    AC_DROOP,
    AC_Q,
    AC_VOLTAGE,
    AT_Q_MAX,
    AT_Q_MIN,
    BLOCKED,
    DROOP_HIGH,
    DROOP_LOW,
    Vsc,
)
from qss.engine.jit import Ws, helper, one_if, stage_for, where
from qss.engine.jit.arithmetic import by_sign
from qss.engine.system.status import Run


@stage_for(Vsc)
def report(ws: Ws) -> None:
    vsc, regulator = Vsc(ws), Regulator(ws)
    for k in range(len(vsc)):
        on, r, vd = one_if(vsc.on[k]), vsc.regulator[k], terminal_voltage(ws, k)
        current = on * dc_current(ws, k)[1].value
        vsc.p_mw[k], vsc.q_mvar[k] = in_mva(ws, vsc.s[k] * on)
        vsc.p_dc_mw[k] = current * vd * Run(ws).base_mva + 0.0
        vsc.loss_mw[k] = vsc.p_dc_mw[k] - vsc.p_mw[k]
        vsc.i_ka[k] = on * vsc.current[k] * vsc.ac_base_ka[k]
        vsc.vd_kv[k], vsc.id_ka[k] = on * vd * vsc.base_kv[k], current * vsc.base_ka[k]
        cannot_regulate = (vsc.ac_mode[k] == AC_VOLTAGE) & ~regulator.active[r]
        mode = where(cannot_regulate, AC_Q, vsc.ac_mode[k])
        mode = where(mode == AC_DROOP, by_sign(vsc.segment[k], DROOP_LOW, mode, DROOP_HIGH), mode)
        vsc.mode[k] = where(vsc.on[k], by_sign(regulator.limit[r], AT_Q_MIN, mode, AT_Q_MAX), BLOCKED)


@helper
def book_power(ws: Ws) -> None:
    vsc = Vsc(ws)
    report(ws)
    for k in range(len(vsc)):
        book_converter(ws, vsc.converter[k], vsc.p_mw[k], vsc.q_mvar[k], vsc.p_dc_mw[k])
