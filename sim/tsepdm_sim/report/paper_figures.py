"""The paper's Figs. 3 and 5 to 11, panel for panel. Every current comes from simulating the RTL."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tsepdm import (
    FULL_DENSITY,
    CheckError,
    Design,
    ProtectionSpec,
    Side,
    State,
    density_code,
    modulate,
    ramp_densities,
)
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.tank import nominal_beat
from tsepdm.design.core import beat_density
from tsepdm.design.loop_filter import SPLIT_DENSITY
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.spec import switched_sides
from tsepdm_sim.cosim.gssa import amplitude_response, measured_response
from tsepdm_sim.cosim.plant import Reals, of_side, side_number
from tsepdm_sim.cosim.profile import Profile
from tsepdm_sim.cosim.scenario import Scenario, modulating
from tsepdm_sim.cosim.simulation import simulate, simulate_beat
from tsepdm_sim.regression.reference import spectrum
from tsepdm_sim.report.plots import (
    CURRENT_COLOURS,
    add_legend,
    colour,
    draw_fluctuations,
    limit_fluctuation,
    mishap,
    name_panels,
    panels,
    plot_currents,
)
from tsepdm_sim.report.sweeps import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SINE_VOLTAGE_SHARE = 15 / 50  # the paper's Fig. 11 has 15 V on its 50 V link
_SINE_FREQUENCY = 500
_SPECTRUM_STEPS = 8192
_SAMPLES_PER_HALF_CYCLE = 16  # of the square wave: its fundamental is then right to 0.02 dB
_SHOWN_BEATS = 3
_FREQUENCY = "frequency / fs"
_GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": ":", "lw": 0.8, "zorder": 1.8}


def worst_density(design: Design, side: Side) -> float:
    """Where that side's first-order skips fall on the beat."""
    return beat_density(design.core(side).half_cycles_per_step * nominal_beat(design.spec.tank.k))


def last_side(design: Design) -> Side:
    """The paper's Figs. 9 to 11 show the secondary skipping. Behind diodes, the primary does."""
    return switched_sides(design.spec)[-1]


def sine_frequency(design: Design) -> float:
    """The paper's, unless this link's slew limit could not follow it."""
    return _SINE_FREQUENCY * min(ProtectionSpec().slew_time / max(design.spec.protection.slew_time, 1e-9), 1)


def _stream(design: Design, density: Profile | float, steps: int) -> tuple[Reals, Reals, Reals]:
    """The density, the pulse y and the error e of the primary, for `steps` after start-up."""
    timing, core = design.timing, design.core("primary")
    # With no voltage to speak of, the over-current comparator cannot end the experiment.
    run = simulate(
        design,
        Scenario(d1=density, true_Vg=0.01, true_k=0),
        time=timing.start_up_time + steps / core.step_rate,
        record=True,
    )
    rows = of_side(run.half_cycles, 1)
    # The step that begins soft start still shows the state before, so a half bridge's first row is a second half.
    rows = rows[rows["state"] >= State.SOFT_START][core.half_cycles_per_step - 1 :: core.half_cycles_per_step]
    ramped = ramp_densities(design, "primary", np.round(rows["density"][:-1] * FULL_DENSITY).astype(int))
    pulses, errors = modulate(design.loop_filter, ramped)
    # The RTL has no port for e. The integer model's is the same, so long as its pulses are.
    if not np.array_equal(pulses, rows["pulse"][1:]):
        raise CheckError("the RTL's pulses differ from the integer model's; run `tsepdm verify`, and report it")
    return ramped[-steps:] / FULL_DENSITY, rows["pulse"][-steps:], errors[-steps:] / FULL_DENSITY


def _decibels(gain: ArrayLike) -> Reals:
    return np.asarray(20 * np.log10(np.maximum(np.abs(gain), 1e-7)))


def _draw_spectrum(panel: Any, wave: ArrayLike, span: tuple[float, float], samples: int = 1, **style: Any) -> None:
    """`wave` has one value for each half cycle. To see past fs, each must be held for several `samples`."""
    frequencies, amplitudes = spectrum(np.repeat(wave, samples))
    frequencies = samples * frequencies
    shown = (span[0] <= frequencies) & (frequencies <= span[1])
    panel.plot(frequencies[shown], _decibels(amplitudes[shown]), lw=0.7, **style)
    panel.set(xlim=span, ylim=(-100, 10), xlabel=_FREQUENCY)


def _log_frequency(panel: Any, frequencies: Reals, ticks: tuple[int, ...] = (1,)) -> None:
    """`ticks` are those of each decade."""
    panel.set(xscale="log", xticks=np.outer(10.0 ** np.arange(-4, 1), ticks).ravel(), xlim=frequencies[[0, -1]])
    # Plain numbers stay text in an SVG, and powers of ten would not.
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("")


def responses(first_order: Design) -> "Figure":
    """Fig. 3."""
    k, sides = first_order.spec.tank.k, switched_sides(first_order.spec)
    figure, axes = panels(2, len(sides), height=2.3, sharex="col", sharey="row")
    frequencies = np.geomspace(k / 20, min(4 * k, 0.95), 600)  # at fs, the lower sideband would be DC
    for index, (side, (upper, lower)) in enumerate(zip(sides, axes.T, strict=True)):
        averaged = amplitude_response(first_order, side, frequencies)
        measured_at, measured = measured_response(first_order, side)
        shown = np.unique(np.searchsorted(measured_at, np.geomspace(frequencies[0], frequencies[-1], 70)[:-1]))
        for n, shade in enumerate(CURRENT_COLOURS):
            upper.plot(frequencies, _decibels(averaged[n]), color=shade, label=f"to |I{n + 1}|, GSSA")
            upper.plot(measured_at[shown], _decibels(measured[n, shown]), ".", color=shade, label=f"to |I{n + 1}|, RTL")
        core, density = first_order.core(side), worst_density(first_order, side)
        pulses, _ = modulate(core.loop_filter, np.full(_SPECTRUM_STEPS, density_code(density)))
        wave, span = np.repeat(pulses, core.half_cycles_per_step), (frequencies[0], frequencies[-1])
        _draw_spectrum(lower, wave, span, color=colour("first-order"), label="first-order")
        for panel in (upper, lower):
            _log_frequency(panel, frequencies, (1, 2, 5))
            panel.axvline(nominal_beat(k), **_GUIDE)
        name_panels((upper, lower), index, f"from |U{index + 1}|, at k = {k:.3g} and d{index + 1} = {density:g}")
    axes[0, 0].set_ylabel("gain (dB re 1 A/V)")
    axes[1, 0].set_ylabel("spectrum of |U| (dB)")
    add_legend(figure, axes[:, 0], columns=5)
    return figure


def tracking(design: Design) -> "Figure":
    """Fig. 5."""
    core, shade = design.core("primary"), colour(design.spec.modulator.ntf)
    steps = max(1200, 4 * FULL_DENSITY // core.slew_increment)
    start, span = design.timing.start_up_time, steps / core.step_rate
    inputs = {"sine": Profile.sine(0.5, 0.5, 1 / span, start), "ramp": Profile.ramp(0, 1, start, start + span)}
    figure, axes = panels(2, 2, height=2, sharex="col", sharey="row")
    times, edge = np.arange(steps) / core.step_rate * 1e3, steps // 60
    window = np.hanning(2 * edge + 1) / edge
    for index, ((name, profile), (upper, lower)) in enumerate(zip(inputs.items(), axes.T, strict=True)):
        density, pulses, errors = _stream(design, profile, steps)
        upper.step(times, pulses, where="post", color="0.75", lw=0.3, label="y")
        upper.plot(times[edge:-edge], np.convolve(pulses, window, "valid"), color=shade, lw=2, label="y, smoothed")
        upper.plot(times, density, "k--", lw=1, label="d")
        lower.plot(times, errors, color="0.4", lw=0.3, label="e")
        for bound in (-1, 0):
            lower.axhline(bound, **_GUIDE)
        lower.set(xlabel="time (ms)", xlim=times[[0, -1]])
        name_panels((upper, lower), index, f"{design.spec.modulator.ntf}, following a {name}")
    axes[0, 0].set_ylabel("density d and output y")
    axes[1, 0].set_ylabel("quantisation error e")
    add_legend(figure, axes[:, 0])
    return figure


def ntf_comparison(designs: Mapping[str, Design]) -> "Figure":
    """Fig. 6."""
    figure, axes = panels(5, len(designs), height=2, height_ratios=(1, 2.4 / len(designs), 0.6, 1, 1))
    for index, ((name, design), column) in enumerate(zip(designs.items(), axes.T, strict=True)):
        bode, plane, wave, amplitude, sidebands = column
        core, beat, shade = design.core("primary"), nominal_beat(design.spec.tank.k), colour(name)
        slower, density = core.half_cycles_per_step, worst_density(design, "primary")
        frequencies = np.geomspace(beat / 30, 1 / slower, 1500)
        bode.plot(frequencies, _decibels(core.loop_filter.ntf.response(slower * frequencies)), color=shade, label="NTF")
        if low := core.loop_filter.low:
            gains = _decibels(low.ntf.response(slower * frequencies))
            bode.plot(frequencies, gains, "--", color="0.3", lw=1, label=f"NTF below d = {SPLIT_DENSITY}")
        bode.set(ylim=(-60, 15), xlabel=_FREQUENCY, ylabel="|NTF| (dB)")
        _log_frequency(bode, frequencies)
        planes = _draw_roots(plane, design, shade)

        pulses = np.repeat(_stream(design, density, _SPECTRUM_STEPS)[1], slower)
        voltage, symbol = pulses * np.resize(core.bridge.levels, len(pulses)), " − ".join(core.bridge.legs)
        shown = voltage[-round(_SHOWN_BEATS * 2 / beat) :]
        wave.step(np.arange(len(shown)) / 2, shown, where="post", color=shade, lw=0.6, label=symbol)
        wave.set(xlabel="time (periods of fs)", ylabel=symbol, xlim=(0, len(shown) / 2), yticks=[*{0, *voltage}])
        reach = min(3 * beat, 0.9)
        _draw_spectrum(amplitude, pulses, (0, reach), color=shade, label="spectrum of y")
        amplitude.set_ylabel(f"spectrum of\n|{symbol}| (dB)" if len(core.bridge.legs) > 1 else "spectrum of\ny (dB)")
        span = (1 - reach, 1 + reach)
        _draw_spectrum(sidebands, voltage, span, _SAMPLES_PER_HALF_CYCLE, color=shade, label=f"spectrum of {symbol}")
        sidebands.set_ylabel(f"spectrum of\n{symbol} (dB)")
        for panel, at in ((bode, beat), (amplitude, beat), (sidebands, 1 - beat), (sidebands, 1 + beat)):
            panel.axvline(at, **_GUIDE)
        name_panels((bode, *planes, wave, amplitude, sidebands), index, f"{name}, at d = {density:g}")
    add_legend(figure, (bode, planes[0]), columns=5)
    return figure


def _draw_roots(place: Any, design: Design, shade: str) -> list[Any]:
    """Two square panels in that `place`: the whole z plane, and the part about z = 1 where the notch's roots crowd."""
    core, circle = design.core("primary"), np.exp(2j * np.pi * np.linspace(0, 1, 721))
    loop, angle = core.loop_filter, np.pi * core.half_cycles_per_step * nominal_beat(design.spec.tank.k)
    whole, near = planes = list(place.get_subplotspec().subgridspec(1, 2).subplots())
    place.remove()
    roots = [("zeros", loop.ntf.zeros, "o", shade), ("poles", loop.ntf.poles, "x", shade)]
    roots += [("poles at low density", loop.low.ntf.poles, "+", "0.3")] if loop.low else []
    for panel in planes:
        panel.plot(circle.real, circle.imag, color="0.6", lw=0.8)
        for name, z, marker, ink in roots:
            panel.plot(z.real, z.imag, marker, color=ink, fillstyle="none", ms=5, label=name if panel is whole else "_")
        panel.set(aspect="equal", xlabel="Re z")
        panel.locator_params(nbins=2)
    reach = min(max(1.4 * angle, 0.08), 0.7)
    whole.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), ylabel="Im z", xticks=(-1, 0, 1), yticks=(-1, 0, 1))
    near.set(xlim=(1 - 1.6 * reach, 1 + 0.4 * reach), ylim=(-reach, reach))
    return planes


def beat_waveforms(designs: Mapping[str, Design], sides: list[Side]) -> "Figure":
    """Figs. 8 and 10."""
    cases = [(name, design, side_number(side)) for name, design in designs.items() for side in sides]
    runs = parallel_map(lambda case: simulate_beat(*case[1:]), cases)
    titles = [
        f"{name}, d{side_number(side)} = {worst_density(design, side):g}"
        for name, design in designs.items()
        for side in sides
    ]
    return plot_currents(dict(zip(titles, runs, strict=True)))


def notch_errors(runs: Sweep) -> "Figure":
    """Fig. 9. `runs` has the notch too low, right and too high."""
    low, right, high = runs.ntfs
    figure, axes = panels(2, 2, height=2.2, sharex="col", sharey=True)
    first = runs.points[0]
    for index, (wrong, fault, column) in enumerate(zip((low, high), ("under", "over"), axes.T, strict=True)):
        for name, shade in ((right, colour("notch")), (wrong, ("#E69F00", "#CC79A7")[index])):
            draw_fluctuations(column, runs.where(ntf=name), "density", color=shade, label=name)
        name_panels(column, index, f"k {fault}estimated; the true k is {first.k:.3g}")
    limit_fluctuation(axes[0, 0])
    add_legend(figure, axes[0])
    return figure


def sine_response(designs: Mapping[str, Design]) -> "Figure":
    """Fig. 11."""
    figure, axes = panels(3, len(designs), height=1.7, height_ratios=(0.5, 1, 1), sharex="col", sharey="row")
    for index, ((name, design), column) in enumerate(zip(designs.items(), axes.T, strict=True)):
        side, start, frequency = side_number(last_side(design)), design.timing.start_up_time, sine_frequency(design)
        density, held = Profile.sine(0.5, 0.5, frequency, start), design.operating_point.output_voltage
        vg, vo = (max(volts * SINE_VOLTAGE_SHARE, 0.01) for volts in (design.spec.tank.Vg, held))
        run = simulate(
            design, modulating(side, density, true_Vg=vg, true_Vo=vo), time=start + 3 / frequency, record=True
        )
        grid = np.linspace(0, 1, 21).tolist()
        lowered = replace(design.spec, tank=replace(design.spec.tank, Vg=vg, Vg_min=vg, Vg_max=vg))
        points = [solve_link(lowered, **{f"d{side}": d}, output_voltage=vo) for d in grid]
        begin, times = start + 1 / frequency, np.linspace(0, 2 / frequency, 401)
        asked = density.at(begin + times)
        column[0].plot(times * 1e3, asked, "k", lw=1, label=f"d{side}")
        for n, panel in enumerate(column[1:], start=1):
            rows = of_side(run.envelope[run.envelope["time"] >= begin], n)
            panel.plot((rows["time"] - begin) * 1e3, rows["peak"], color=colour(name), lw=0.7, label=name)
            steady = np.interp(asked, grid, [getattr(p, f"i{n}_amplitude") for p in points])
            panel.plot(times * 1e3, steady, "k--", lw=1, label="steady state at that density")
            axes[n, 0].set_ylabel(f"amplitude of i{n} (A)")
        axes[0, 0].set_ylabel(f"density d{side}")
        column[-1].set(xlabel="time (ms)", xlim=(0, times[-1] * 1e3))
        name_panels(column, index, name, f"{vg:.3g} V to {vo:.3g} V", mishap(run, begin))
    for panel in axes[1:, 0]:
        panel.set_ylim(bottom=0)
    add_legend(figure, axes[1])
    return figure
