import flowcore


class PulsePressure(flowcore.Node):
    """Give each beat's pulse pressure, and whether it is wide."""

    inputs = {"in": flowcore.Input("events", fields=("sbp_mmHg", "dbp_mmHg"))}
    outputs = {"out": flowcore.Output("events")}

    wide: float = flowcore.param("A pulse above this is wide.", default=60, unit="mmHg")

    def setup(self, beats):
        return flowcore.EventSpec({"pulse_mmHg": float, "wide": bool})

    def process(self, beats):
        pulse = beats["sbp_mmHg"] - beats["dbp_mmHg"]
        return flowcore.Events(beats["time_s"], pulse_mmHg=pulse, wide=pulse > self.wide)
