"""Puts the simulated tank around the cores under test."""

from ..._plant import Scenario
from ..cocotb_tank import CocotbTank
from .bench import Bench


async def start_tank(bench: Bench, scenario: Scenario | None = None) -> CocotbTank:
    primary, rectifier = bench.primary, {}
    if bench.cores[1:]:
        secondary = bench.secondary
        rectifier = {"secondary_gates": secondary.gates, "zc": secondary.zc, "secondary_fault": secondary.fault}
    tank = CocotbTank(
        bench.design,
        clock=bench.dut.clk,
        primary_gates=primary.gates,
        primary_fault=primary.fault,
        scenario=scenario,
        **rectifier,
    )
    await tank.start()
    return tank
