"""A dynamic IDAES flowsheet: a three-level heater warms the water that feeds a buffer tank."""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.scaling import CustomScalerBase, set_scaling_factor
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import Heater
from pyomo.network import Arc

import pyomo_switch as ps

DUTY = {"off": 0.0, "low": 30e3, "high": 80e3}  # W
STEP = 60.0  # s
FLOW = 1e-3  # m3/s
VOLUME = {"heater": 0.06, "tank": 0.12}  # m3
START = 306.0  # K, in both vessels
TARGET = 311.0  # K, in the tank
PRICE = 0.02  # K2 per kW: what energy counts for, against a squared error
DWELL = 2  # steps


def feed_temperature(t):
    """A slug of cold water arrives after three minutes and lasts for six."""
    return 299.0 if 180 < t <= 540 else 304.0


def build(steps):
    m = pyo.ConcreteModel()
    m.fs = fs = FlowsheetBlock(dynamic=True, time_set=[0, steps * STEP], time_units=pyo.units.s)
    fs.water = SaponificationParameterBlock()  # a dilute solution, with water's heat capacity
    fs.heater = Heater(property_package=fs.water)
    fs.tank = Heater(property_package=fs.water)
    fs.pipe = Arc(source=fs.heater.outlet, destination=fs.tank.inlet)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps, wrt=fs.time)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    _specify(fs)

    m.switch = ps.switching_block(fs.time, list(DUTY), min_dwell=DWELL)

    @m.Constraint(fs.time)
    def actuator(m, t):
        duty = sum(watts * m.switch.on[t, mode] for mode, watts in DUTY.items())
        return fs.heater.heat_duty[t] == duty * pyo.units.W

    m.cost = pyo.Objective(
        expr=sum(
            (fs.tank.outlet.temperature[t] - TARGET) ** 2 + PRICE * fs.heater.heat_duty[t] / 1e3
            for t in list(fs.time)[1:]
        )
        / steps
    )
    _scale(m)
    return m


def _specify(fs):
    """The feed, the volumes, the initial state, and a starting point."""
    feed = fs.heater.inlet
    feed.flow_vol.fix(FLOW)
    feed.pressure.fix(101325)
    feed.conc_mol_comp.fix(1.0)
    feed.conc_mol_comp[:, "H2O"].fix(pyo.value(fs.water.dens_mol))
    for t in fs.time:
        feed.temperature[t].fix(feed_temperature(t))
    fs.tank.heat_duty.fix(0)
    for name, volume in VOLUME.items():
        vessel = fs.component(name).control_volume
        vessel.volume.fix(volume)
        vessel.material_accumulation[0, :, :].fix(0)
        vessel.properties_out[0].temperature.fix(START)
        for state in (*vessel.properties_in.values(), *vessel.properties_out.values()):
            state.flow_vol.value = FLOW


def _scale(m):
    """Enthalpies near 1e7 J stand beside flows of 1e-3 m3/s; no solver copes unscaled."""
    sizes = {
        "flow_vol": FLOW,
        "volume": 0.1,
        "pressure": 1e5,
        "temperature": 10.0,
        "heat": 1e4,
        "energy_holdup": 1e6,
        "energy_accumulation": 1e4,
    }
    for variable in m.fs.component_data_objects(pyo.Var):
        size = sizes.get(variable.parent_component().local_name, 1.0)
        is_water = "H2O" in variable.local_name
        set_scaling_factor(variable, 1 / (1e4 if is_water else size))
    scaler = CustomScalerBase()
    for constraint in (*m.fs.component_data_objects(pyo.Constraint), *m.actuator.values()):
        scaler.scale_constraint_by_nominal_value(constraint)
