import numpy as np
import pytest

from tsepdm_sim.parts import Bank, choose_bank

E12 = {1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2}


@pytest.mark.parametrize("seed", range(12))
def test_a_bank_has_the_value_and_spares_each_piece(seed):
    """The bank is solved as a network, with each piece at either end of its tolerance."""
    random = np.random.default_rng(seed)
    capacitance, tolerance = 10 ** random.uniform(-10.5, -5.5), random.choice([0, 0.02, 0.05])
    volts, amperes = 10 ** random.uniform(-1.3, 0.5, 2)
    bank = choose_bank(capacitance, voltage_share=volts, current_share=amperes, tolerance=tolerance)
    strings = np.array([[value] * bank.series for value in (*[bank.piece] * bank.parallel, *bank.trimmers)])
    assert {float(f"{value:.1e}"[:3]) for value in strings.flat} <= E12 and strings.size == bank.pieces
    assert (1 / (1 / strings).sum(axis=1)).sum() == pytest.approx(capacitance, rel=0.002)
    for _ in range(100):
        real = strings * (1 + tolerance * random.choice([-1, 1], strings.shape))
        each = 1 / (1 / real).sum(axis=1)
        assert (each[:, None] / real).max() <= bank.voltage_share(tolerance) * (1 + 1e-9) <= volts * (1 + 1e-9)
        assert each.max() / each.sum() <= bank.current_share(bank.piece, tolerance) * (1 + 1e-9) <= amperes * (1 + 1e-9)


@pytest.mark.parametrize(
    ("capacitance", "volts", "amperes", "words"),
    [
        (100e-9, 2, 2, "1 × 100 nF"),
        (100e-9, 0.5, 0.5, "2 × 100 nF in parallel, where each is a string of 2"),
        (94e-9, 2, 0.6, "2 × 47 nF in parallel"),
        (11e-9, 0.5, 1, "2 × 22 nF in series"),
    ],
)
def test_the_fewest_pieces_are_chosen(capacitance, volts, amperes, words):
    assert choose_bank(capacitance, voltage_share=volts, current_share=amperes).describe().startswith(words)


def test_a_trimmer_is_named():
    assert (
        Bank(series=1, parallel=4, piece=22e-9, trimmers=(1.5e-9,)).describe() == "4 × 22 nF + 1 × 1.5 nF in parallel"
    )
