"""demo, report, stress, verify, prove and doctor."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from tsepdm.runtime.files import output_folder
from tsepdm.runtime.system import join_command
from tsepdm.spec.units import format_quantity
from tsepdm_cli.command import Outcome, Parser, add_spec, spec_from, table
from tsepdm_cli.own_options import add_own_options, simulate_words, with_own_gateware
from tsepdm_sim import (
    CheckResults,
    StressCase,
    StressResults,
    demo,
    doctor,
    make_design,
    make_report,
    prove,
    stress,
    verify,
)
from tsepdm_sim.demonstration import discard_demo
from tsepdm_sim.faults.results import FIGURES, JUDGED
from tsepdm_sim.formal.prover import discard_proofs
from tsepdm_sim.regression.runner import discard_regression

_SHOWN_FAILURES = 5


class Demo:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/demo")

    def run(self, arguments: Namespace) -> Outcome:
        discard_demo(arguments.out)
        result = demo(spec_from(arguments), arguments.out)
        rows = [("modulator", "I1", "I2", "i1 fluctuation", "i2 fluctuation", "output")]
        for ntf, run in result.figures.items():
            amplitudes = f"{run.i1_amplitude:.3g} A", f"{run.i2_amplitude:.3g} A"
            swings = f"±{run.i1_fluctuation:.0%}", f"±{run.i2_fluctuation:.0%}"
            rows.append((ntf, *amplitudes, *swings, f"{run.output_power:.4g} W"))
        facts, tests = result.design.to_dict(), result.regression
        failed = [check.name for check in tests.checks if not check.passed]
        verdict = f"{len(failed)} FAILED, the first being {failed[0]}" if failed else "0 failed"
        steps = [
            ("figure", str(result.plot)),
            ("Verilog", f"{', '.join(path.name for path in result.verilog.values())} in {arguments.out}"),
            ("regression", f"{tests.passed} cocotb tests passed, {verdict}; see {Path(arguments.out, 'verify')}"),
        ]
        builds = [
            f"{built.headline()}\n  {' and '.join(str(path) for path in (built.bitstream, built.report) if path)}"
            for built in result.builds
        ]
        parts = [
            f"The gateware around the tank, at fs = {format_quantity(facts['fs'], 'Hz')} and a clock of "
            f"{format_quantity(facts['clock'], 'Hz')}, with the primary at density {result.density:g}:\n{table(rows)}",
            table(steps),
            "\n".join(builds),
            "Nothing here has run on hardware. To describe your own tank, run `tsepdm init`.",
        ]
        return Outcome(result.to_dict(), "\n\n".join(parts), result.design.warnings, int(not result.ok))


class Report:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/report")
        parser.add_argument("--no-tuned", action="store_true", help="leave out the tuned modulator and its search")
        parser.add_argument(
            "--builds", metavar="DIR", default="build", help="the folder to search for timing reports; default: build"
        )

    def run(self, arguments: Namespace) -> Outcome:
        output_folder(arguments.out, stale=("report.html", "parts.csv"))
        report = make_report(spec_from(arguments), arguments.out, tuned=not arguments.no_tuned, builds=arguments.builds)
        verdict = report.verdict
        data = {"report": report.page, "parts": report.parts, "ok": verdict.ok, "verdict": verdict.headline}
        data |= {"failures": list(map(asdict, verdict.failures)), "limits": verdict.limits}
        lines = [verdict.headline, *(f"{each.problem}\n    Cure: {each.cure}" for each in verdict.failures)]
        lines += [*verdict.limits, f"Wrote {report.page}, and its parts list as {report.parts}"]
        return Outcome(data, "\n".join(lines), status=int(not verdict.ok))


def _checks_outcome(results: CheckResults, warnings: tuple[str, ...]) -> Outcome:
    rows = []
    for check in results.checks:
        files = " and ".join(str(path) for path in (check.waveform, check.log) if path and not check.passed)
        rows.append(("pass" if check.passed else "FAIL", check.name, check.detail + (files and f" (see {files})")))
    text = f"{table(rows)}\n{results.passed} passed, {results.failed} failed"
    for core, shares in (results.coverage or {}).items():
        text += f"\nCoverage of the {core}: " + ", ".join(f"{kind} {share:.1%}" for kind, share in shares.items())
    return Outcome(results.to_dict(), text, warnings, int(not results.ok))


class Verify:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/verify")
        parser.add_argument("--simulator", default="verilator", metavar="verilator|icarus", help="default: verilator")
        parser.add_argument("--netlist", metavar="ice40|ecp5", help="test the cores as synthesised for this family")
        parser.add_argument("--waves", action="store_true", help="write a VCD file for each test")
        parser.add_argument("--coverage", action="store_true", help="count line and toggle coverage, with Verilator")
        parser.add_argument("--only", default="", metavar="TEXT", help="run only the tests with this in their name")

    def run(self, arguments: Namespace) -> Outcome:
        discard_regression(arguments.out)
        design = make_design(spec_from(arguments))
        options = {name: getattr(arguments, name) for name in ("simulator", "netlist", "waves", "only", "coverage")}
        return _checks_outcome(verify(design, arguments.out, **options), design.warnings)


class Prove:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/prove")
        add_own_options(parser)

    def run(self, arguments: Namespace) -> Outcome:
        discard_proofs(arguments.out)
        design = with_own_gateware(make_design(spec_from(arguments)), arguments)
        return _checks_outcome(prove(design, arguments.out), design.warnings)


class Doctor:
    def add_arguments(self, parser: Parser) -> None:
        pass

    def run(self, arguments: Namespace) -> Outcome:
        tools = doctor()
        rows = [
            ("found" if t.found else "MISSING" if t.required else "optional", t.name, f"for {t.needed_for}", t.detail)
            for t in tools
        ]
        ready = all(tool.found for tool in tools if tool.required)
        return Outcome({"ready": ready, "tools": list(map(asdict, tools))}, table(rows), status=0 if ready else 2)


class Stress:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, None)
        meaning = "run only the cases that decide whether a regulated link works and is safe, as `build` does"
        parser.add_argument("--quick", action="store_true", help=meaning)
        add_own_options(parser)

    def run(self, arguments: Namespace) -> Outcome:
        design = with_own_gateware(make_design(spec_from(arguments)), arguments)
        results, command = stress(design, quick=arguments.quick), simulate_words(arguments)
        data = results.to_dict()
        for entry, case in zip(data["cases"], results.cases, strict=True):
            entry["command"] = join_command([*command, *case.options])
        text = (_describe_quick if arguments.quick else _describe_stress)(results, command)
        return Outcome(data, text, design.warnings, int(not results.ok))


def _describe_quick(results: StressResults, command: list[str]) -> str:
    failures, count = results.failures, len(results.cases)
    lines = [f"{case.name}: {case.broken[0]}.\n    {join_command([*command, *case.options])}" for case in failures]
    verdict = (
        f"FAIL: the link fails {len(failures)} of {count} cases." if failures else f"pass: all {count} cases hold."
    )
    return "\n".join([*lines, verdict])


def _describe_stress(results: StressResults, command: list[str]) -> str:
    def entry(case: StressCase, *remarks: str) -> str:
        peaks = ", ".join(f"{name} {_peak(case, figure)}" for figure, (name, _) in FIGURES.items())
        lines = [f"{case.name}: {peaks}", case.outcome, *remarks, join_command([*command, *case.options])]
        return "\n    ".join(lines)

    rows = [("", "worst", "limit", "in")]
    judged = [figure for figure in JUDGED if figure in FIGURES or figure in results.limits]
    for figure in judged:
        name, unit = JUDGED[figure]
        limit, case = results.limits.get(figure), results.worst(figure)
        rows.append((name, _peak(case, figure), format_quantity(limit, unit, 3) if limit else "none", case.name))
    failures, covered = results.failures, sum(case.covered for case in results.cases)
    worst = dict.fromkeys([*failures[:_SHOWN_FAILURES], *map(results.worst, judged)])
    beyond = [entry(case, f"{case.not_covered_because}; {case.describe_clamp()}") for case in results.not_covered]
    stopped = [
        f"{'; '.join(dict.fromkeys(case.fault for case in cases))}\n    because {reason}"
        for reason, cases in results.needing_a_person.items()
    ]
    verdict = f"{len(failures)} BREAK A LIMIT" if failures else "all are within the limits"
    parts = [
        table(rows),
        table(results.rating_rows()),
        "\n  ".join(
            ["The worst cases:", *(entry(case, *(f"BROKEN: {words}" for words in case.broken)) for case in worst)]
        ),
        "\n  ".join(["Not covered by gateware:", *beyond]) if beyond else "",
        "\n  ".join(["A person must start it again after these:", *stopped]) if stopped else "",
        f"{len(results.cases)} cases were simulated. Of the {covered} that gateware covers, {verdict}.",
    ]
    return "\n\n".join(filter(None, parts))


def _peak(case: StressCase, figure: str) -> str:
    return format_quantity(getattr(case, figure), JUDGED[figure][1], 3)
