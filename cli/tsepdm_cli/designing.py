"""init, design, verilog and modulator."""

from argparse import Namespace
from pathlib import Path

from tsepdm import load_spec, write_modulator, write_spec, write_starter, write_verilog
from tsepdm.design.design import own_modulator_warnings
from tsepdm.export.firmware import REPORT_FILE
from tsepdm.export.modulator import discard_modulator
from tsepdm.export.verilog import TOOL_FLOW_FILES, discard_verilog
from tsepdm.runtime.files import output_folder, write_json
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.starters import STARTERS
from tsepdm.spec.units import format_quantity
from tsepdm_cli.command import Outcome, Parser, add_overrides, add_spec, design_of, spec_from
from tsepdm_cli.describing import describe_design, verdict
from tsepdm_cli.own_options import add_own_options, with_own_gateware


class Init:
    def add_arguments(self, parser: Parser) -> None:
        parser.add_argument(
            "path", nargs="?", default="tank.toml", metavar="SPEC", help="the file to write; default: tank.toml"
        )
        meaning = "write a short spec of this kind; default: the paper's tank, with every key"
        parser.add_argument("--kind", choices=STARTERS, type=str.lower, help=meaning)
        add_overrides(parser)
        parser.add_argument("--out", metavar="DIR", default=".", help="the folder to write it in; default: this one")

    def run(self, arguments: Namespace) -> Outcome:
        path = Path(arguments.out, arguments.path)
        if arguments.kind:
            path = write_starter(path, arguments.kind, arguments.set)
        else:
            path = write_spec(path, load_spec(None, arguments.set))
        return Outcome({"spec": path}, f"Wrote {path}. Put your own values in it, then run `tsepdm design` on it.")


class Design:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, None)
        parser.add_argument("--out", metavar="DIR", help="also write design.json into this folder")
        parser.add_argument(
            "--coefficients", action="store_true", help="also show the modulator's coefficients and word lengths"
        )

    def run(self, arguments: Namespace) -> Outcome:
        folder = arguments.out and output_folder(arguments.out, stale=("design.json",))
        design = design_of(spec_from(arguments))
        facts = design.to_dict()
        if folder:
            write_json(folder / "design.json", facts)
        text = describe_design(design, facts, coefficients=arguments.coefficients)
        return Outcome(facts, f"\n{text}", design.warnings, opening=verdict(design, facts))


class Verilog:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/verilog")
        add_own_options(parser)

    def run(self, arguments: Namespace) -> Outcome:
        discard_verilog(arguments.out)
        design = with_own_gateware(design_of(spec_from(arguments)), arguments)
        paths, warnings = write_verilog(design, arguments.out), (*design.warnings, *own_modulator_warnings(design))
        data = {str(side): path for side, path in paths.items()} | {
            "design_hash": design.design_hash,
            "warnings": warnings,
        }
        lines = [f"Wrote {path}" for path in paths.values()]
        lines.append(f"Beside them are files for other tools: {', '.join(TOOL_FLOW_FILES)}")
        if role_of(design.spec, "primary").hears_reports:
            data["report_source"] = (source := paths["transmitter"].with_name(REPORT_FILE))
            lines.append(f"Wrote {source}, which is for the receiver's firmware")
        return Outcome(data, "\n".join(lines), warnings)


class Modulator:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/modulator")
        parser.add_argument(
            "--side", default="primary", choices=SIDES, type=str.lower, help="whose modulator; default: primary"
        )

    def run(self, arguments: Namespace) -> Outcome:
        discard_modulator(arguments.out)
        design = design_of(spec_from(arguments))
        paths = write_modulator(design, arguments.out, side=arguments.side)
        rate = design.core(arguments.side).step_rate
        lines = [
            *(f"Wrote {path}" for path in paths),
            f"This is the {arguments.side}'s modulator. Step it at {format_quantity(rate, 'Hz', 6)}.",
            "It has no dead time, no soft start and no protection. You must supply those.",
        ]
        data = {"files": paths, "side": arguments.side, "step_rate": rate, "design_hash": design.design_hash}
        return Outcome(data | {"warnings": design.warnings}, "\n".join(lines), design.warnings)
