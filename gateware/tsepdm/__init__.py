"""Specs, designs and Verilog for pulse density modulation in wireless power transfer.

    design = make_design(load_spec("tank.toml"))
    write_verilog(design, "build/verilog")

The names in `__all__` are the public interface, here and in `tsepdm.rtl`.
"""

from tsepdm.circuit.harmonic import OperatingPoint
from tsepdm.design.core import CoreDesign, State
from tsepdm.design.design import Design, make_design, ramp_densities
from tsepdm.design.loop_filter import FULL_DENSITY, LoopFilter, WordFormat, density_code
from tsepdm.design.modulator import modulate
from tsepdm.design.ntf import Ntf
from tsepdm.design.timing import Timing
from tsepdm.design.word_lengths import Stability
from tsepdm.export.firmware import report_source
from tsepdm.export.modulator import write_modulator
from tsepdm.export.register_map import c_header, register_page
from tsepdm.export.verilog import core_verilog, write_verilog
from tsepdm.protocol import REGISTERS, Register
from tsepdm.runtime.arguments import check_public_calls
from tsepdm.runtime.console import show_progress
from tsepdm.runtime.errors import CheckError, InputError, ToolError, TsepdmError
from tsepdm.spec.reader import load_spec, override_spec
from tsepdm.spec.sections import (
    BoardSpec,
    BridgesSpec,
    LoadSpec,
    ModulatorSpec,
    PinsSpec,
    ProtectionSpec,
    RegulatorSpec,
    Side,
    TankSpec,
    TimingSpec,
    TransmitterSpec,
)
from tsepdm.spec.spec import Spec
from tsepdm.spec.starters import write_starter
from tsepdm.spec.writer import format_spec, write_coefficients, write_spec
from tsepdm.version import __version__ as __version__

__all__ = [
    "FULL_DENSITY",
    "REGISTERS",
    "BoardSpec",
    "BridgesSpec",
    "CheckError",
    "CoreDesign",
    "Design",
    "InputError",
    "LoadSpec",
    "LoopFilter",
    "ModulatorSpec",
    "Ntf",
    "OperatingPoint",
    "PinsSpec",
    "ProtectionSpec",
    "Register",
    "RegulatorSpec",
    "Side",
    "Spec",
    "Stability",
    "State",
    "TankSpec",
    "Timing",
    "TimingSpec",
    "ToolError",
    "TransmitterSpec",
    "TsepdmError",
    "WordFormat",
    "c_header",
    "core_verilog",
    "density_code",
    "format_spec",
    "load_spec",
    "make_design",
    "modulate",
    "override_spec",
    "ramp_densities",
    "register_page",
    "report_source",
    "show_progress",
    "write_coefficients",
    "write_modulator",
    "write_spec",
    "write_starter",
    "write_verilog",
]

check_public_calls(globals())
