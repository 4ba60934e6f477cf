"""The options of the subcommands that simulate: the real circuit and its inputs."""

import argparse
from collections.abc import Collection
from dataclasses import fields

from tsepdm_cli.command import Parser
from tsepdm_sim import Scenario
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, SIGNALS, flag_of

TIME_HELP = "the time to simulate, from a cold start; default: until the currents have settled"
_SCENARIO_OPTIONS = [option for option in fields(Scenario) if option.metadata]


def add_scenario(parser: Parser, *, without: Collection[str] = ()) -> None:
    group = parser.add_argument_group(
        "the circuit and its inputs",
        "Write each value with its unit. The densities, --true-k, --true-Vg, the load's resistance and power, foreign "
        "metal, and the regulator's set points can also change in time. For that, write step:FROM:TO:TIME, "
        "pulse:FROM:TO:START:END, ramp:FROM:TO:START:END[:BACK:BACK_END], sine:MEAN:AMPLITUDE:FREQUENCY[:START], "
        "or points:TIME:VALUE:TIME:VALUE... for straight lines through those points.",
    )
    for option in _SCENARIO_OPTIONS:
        if option.name not in without:
            meaning, example = option.metadata["meaning"], option.metadata["kind"].example
            flags = dict.fromkeys(flag_of(name) for name in (option.name, option.name.lower()))
            group.add_argument(*flags, dest=option.name, metavar=example, help=meaning)
    if "events" not in without:
        meaning = f"at TIME, set one of {', '.join(SIGNALS)}; "
        meaning += f"or give a board's {', '.join(LIVE_SETTINGS)} a value; you can repeat this"
        group.add_argument("--event", dest="events", action="append", metavar="TIME:SIGNAL=0|1", help=meaning)


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    given = {option.name: getattr(arguments, option.name, None) for option in fields(Scenario)}
    return Scenario(**{name: value for name, value in given.items() if value is not None})
