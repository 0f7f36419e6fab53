"""The wearable's GPS module."""

from flowcore import param

from ..nmea_gps import NmeaGps


class WearableGps(NmeaGps):
    """An `nmea_gps` that is silent, and never opened, unless `modules` lists `gps`."""

    modules: list[str] = param("The wearable's chosen modules.", default=["gps"])

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if "gps" not in self.modules:
            self.silent_outputs, self.outputs = tuple(self.outputs), {}
