// The boards' controllers, compiled, closed around the plant, each behind a serial port.
#include <utility>

#include "rtl.hpp"  // generated: Primary, and Secondary unless that is only diodes
#include "sensors.hpp"

namespace {

// One controller, and what every board has wired to it.
template <class Controller>
struct Board {
    Controller rtl;
    bool forced_fault = false, line_break = false;

    void apply_settings(Settings& s, const std::string& side) {
        rtl.set_button(s["button" + side]);
        forced_fault = s["fault" + side], line_break = s["break" + side];
    }

    // Gives the gates.
    unsigned clock(SerialPort& port, bool reset, bool fault) {
        rtl.set_rst(reset);
        rtl.set_fault(fault || forced_fault);
        rtl.set_uart_rx(port.clock(rtl.uart_tx()) && !line_break);
        rtl.clock();
        return gates_of(rtl);
    }

    unsigned leds() const { return rtl.led_run() | rtl.led_fault() << 1; }
};

class Boards : public Plant {
public:
    std::array<SerialPort, 2> ports;

    void apply_settings() override {
        Plant::apply_settings();
        for (SerialPort& port : ports) port.clocks_per_bit = settings["clock"] / settings["baud"];
        wiring_.apply_settings(settings), wiring_.read_profiles(settings);
        primary_.apply_settings(settings, "1");
#ifdef HAS_SECONDARY
        secondary_.apply_settings(settings, "2"), boot_.apply_settings(settings);
#endif
    }

    void run(int64_t clocks) override {
        while (clocks--) {
            const unsigned sensed = circuit.sense(circuit.time);
            const bool reset = circuit.clocks < RESET_CLOCKS;
            wiring_.drive_primary(primary_.rtl, circuit);
            unsigned next = primary_.clock(ports[0], reset, sensed & SENSE_FAULT1);
#ifdef HAS_SECONDARY
            wiring_.drive_secondary(secondary_.rtl, circuit, circuit.time);
            secondary_.rtl.set_zc(!!(sensed & SENSE_ZC));
            next |= clock_secondary(reset, sensed & SENSE_FAULT2) << 4;
#endif
            set_gates(next);
            finish_clock();
            circuit.tank.clamp_reverse_output();
        }
        circuit.tank.flush_tiny_values();
    }

    unsigned leds(int side) const {
#ifdef HAS_SECONDARY
        if (side) return secondary_.leds();
#endif
        return primary_.leds();
    }

private:
    LinkWiring wiring_;
    Board<Primary> primary_;
#ifdef HAS_SECONDARY
    Board<Secondary> secondary_;
    Boot boot_;
    Secondary unpowered_;  // as it is configured
    bool booted_ = true;
    int64_t clocks_up_ = 0;

    // A board with no supply answers nothing, leaves its gates open, and forgets all that it was told.
    unsigned clock_secondary(bool reset, bool fault) {
        const bool was_booted = std::exchange(booted_, boot_.follow(circuit.time, circuit.output_voltage()));
        if (booted_) return secondary_.clock(ports[1], reset || clocks_up_++ < RESET_CLOCKS, fault);
        if (was_booted) secondary_.rtl = unpowered_, clocks_up_ = 0;
        ports[1].clock(true);
        return 0;
    }
#endif
};

}  // namespace

Plant* make_plant() { return new Boards; }

EXPORT int64_t boards_leds(Boards* boards, int64_t side) { return boards->leds(side); }
EXPORT int64_t boards_backlog(Boards* boards, int64_t side) { return boards->ports[side].to_board.size(); }
EXPORT void boards_send(Boards* boards, int64_t side, int64_t byte) { boards->ports[side].to_board.push_back(byte); }

// The next byte from a board, or -1.
EXPORT int64_t boards_receive(Boards* boards, int64_t side) {
    auto& bytes = boards->ports[side].from_board;
    if (bytes.empty()) return -1;
    const int byte = bytes.front();
    bytes.pop_front();
    return byte;
}
