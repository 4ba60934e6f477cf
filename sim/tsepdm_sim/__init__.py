"""Co-simulation, regression, proofs, tuning and reports. The names in `__all__` are the public interface.

design = make_design(load_spec("tank.toml"))
print(simulate(design, Scenario(d1=0.963)).figures.i1_fluctuation)
"""

from tsepdm.export.own_logic import with_core, with_modulator
from tsepdm.runtime.arguments import check_public_calls
from tsepdm_sim.building import build
from tsepdm_sim.checks import Check, CheckResults
from tsepdm_sim.cosim.export import write_spice, write_tables, write_vcd
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.gssa import amplitude_response
from tsepdm_sim.cosim.profile import Profile
from tsepdm_sim.cosim.regulation import RegulationFigures
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import Event, Scenario
from tsepdm_sim.cosim.simulation import simulate
from tsepdm_sim.cosim.virtual_boards import VirtualBoards
from tsepdm_sim.demonstration import Demo, demo
from tsepdm_sim.experiments.regulator import (
    EfficiencyCurve,
    LoopGain,
    Transient,
    measure_efficiency,
    measure_loop_gain,
    simulate_load_step,
    simulate_start_up,
)
from tsepdm_sim.faults.results import StressCase, StressResults
from tsepdm_sim.faults.runner import stress
from tsepdm_sim.formal.prover import prove
from tsepdm_sim.measuring.measurement import LinkMeasurement, measure_link
from tsepdm_sim.parts import Part, PartsList, list_parts
from tsepdm_sim.regression.cocotb_tank import CocotbTank
from tsepdm_sim.regression.reference import reference_modulator
from tsepdm_sim.regression.runner import verify
from tsepdm_sim.report.page import Report, make_report, write_report
from tsepdm_sim.report.paper import PaperFigure, draw_figures
from tsepdm_sim.report.plots import write_sweep_plot
from tsepdm_sim.report.sweeps import Sweep, SweepPoint, rival_designs, sweep
from tsepdm_sim.tool_check import ToolStatus as Finding
from tsepdm_sim.tool_check import doctor
from tsepdm_sim.tuning.soft_switching import SoftSwitching
from tsepdm_sim.tuning.tuner import Tuning, make_design, tune, write_tuning

__all__ = [
    "Check",
    "CheckResults",
    "CocotbTank",
    "Demo",
    "EfficiencyCurve",
    "Event",
    "Figures",
    "Finding",
    "LinkMeasurement",
    "LoopGain",
    "PaperFigure",
    "Part",
    "PartsList",
    "Profile",
    "RegulationFigures",
    "Report",
    "Scenario",
    "Simulation",
    "SoftSwitching",
    "StressCase",
    "StressResults",
    "Sweep",
    "SweepPoint",
    "Transient",
    "Tuning",
    "VirtualBoards",
    "amplitude_response",
    "build",
    "demo",
    "doctor",
    "draw_figures",
    "list_parts",
    "make_design",
    "make_report",
    "measure_efficiency",
    "measure_link",
    "measure_loop_gain",
    "prove",
    "reference_modulator",
    "rival_designs",
    "simulate",
    "simulate_load_step",
    "simulate_start_up",
    "stress",
    "sweep",
    "tune",
    "verify",
    "with_core",
    "with_modulator",
    "write_report",
    "write_spice",
    "write_sweep_plot",
    "write_tables",
    "write_tuning",
    "write_vcd",
]

check_public_calls(globals())
