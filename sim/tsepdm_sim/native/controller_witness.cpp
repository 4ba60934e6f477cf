// Plays a script to the pins of a board's logic and its property monitor, from power-up.
#include <cstdint>

#include "rtl.hpp"  // generated: Monitor

// As `_Pin` in witness.py.
enum Pin { UART_RX, LINK_RX, BUTTON, FAULT, OVERVOLTAGE };

constexpr int LEADING_EDGES = 8, QUIET_EDGES = 20;  // of the serial clock, before a sample's first and last bits

struct Event {
    int64_t time, pin, level;
};

// Returns the covers that were seen. The ADC reads a small current that changes with each sample, and 0 V or, with
// `draws`, a supply current just under its full scale.
EXPORT int64_t witness(const Event* events, int64_t count, int64_t half_period, int64_t draws) {
    Monitor top;
    int64_t seen = 0, time = 0, samples = 0, edges = 0;
    bool selected = false, serial_clock = true;
    for (const Event* event = events; event != events + count; event++) {
        for (; time < event->time; time++) {
            top.set_zc(time / half_period);
            if (!top.clock()) continue;
            seen |= top.covers();
            if (!top.adc_cs() && !selected) samples++, edges = 0;
            edges += top.adc_sclk() != serial_clock;
            selected = !top.adc_cs(), serial_clock = top.adc_sclk();
            top.set_adc_io(selected && edges >= QUIET_EDGES && samples % 2);
            top.set_adc_vo(selected && edges >= LEADING_EDGES && edges < QUIET_EDGES && draws);
        }
        switch (event->pin) {
            case UART_RX: top.set_uart_rx(event->level); break;
            case LINK_RX: top.set_link_rx(event->level); break;
            case BUTTON: top.set_button(event->level); break;
            case FAULT: top.set_fault(event->level); break;
            case OVERVOLTAGE: top.set_overvoltage(event->level); break;
        }
    }
    return seen;
}
