"""Keeps the import paths of earlier releases working: those of public names, and those that `module:Class` can give."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each module's present name by its old one, both within `flowcore`.
MOVED = {
    "errors": "core.errors",
    "kernel_node": "core.kernel_node",
    "node": "core.node",
    "nodes.body.activity": "nodes.motion.activity",
    "nodes.body.attitude": "nodes.motion.attitude",
    "nodes.body.climate": "nodes.climate",
    "nodes.body.compass": "nodes.motion.compass",
    "nodes.body.emg_band": "nodes.emg.band",
    "nodes.body.emg_contractions": "nodes.emg.contractions",
    "nodes.body.emg_onsets": "nodes.emg.onsets",
    "nodes.body.fatigue": "nodes.emg.fatigue",
    "nodes.body.geofence": "nodes.motion.geofence",
    "nodes.body.joint_angle": "nodes.motion.joint_angle",
    "nodes.body.oximetry": "nodes.oximetry.spo2",
    "nodes.cardio.alarms": "nodes.cuffless.alarms",
    "nodes.cardio.cuff_cycles": "nodes.cuff.cycles",
    "nodes.cardio.cuff_envelope": "nodes.cuff.envelope",
    "nodes.cardio.cuff_reading": "nodes.cuff.reading",
    "nodes.cardio.cuff_smoothing": "nodes.cuff.smoothing",
    "nodes.cardio.cuffless_pressure": "nodes.cuffless.pressure",
    "nodes.cardio.day_summary": "nodes.logger.day_summary",
    "nodes.cardio.detector_node": "nodes.dsp.detector_node",
    "nodes.cardio.hrv": "nodes.ecg.hrv",
    "nodes.cardio.modes": "nodes.cuffless.modes",
    "nodes.cardio.ppg_pulses": "nodes.pulse.ppg_pulses",
    "nodes.cardio.pressure_beats": "nodes.pulse.pressure_beats",
    "nodes.cardio.pulse_arrival": "nodes.cuffless.pulse_arrival",
    "nodes.cardio.pulse_landmarks": "nodes.pulse.pulse_landmarks",
    "nodes.cardio.pulse_node": "nodes.pulse.pulse_node",
    "nodes.cardio.r_waves": "nodes.ecg.r_waves",
    "nodes.cardio.transit_time": "nodes.logger.transit_time",
    "nodes.cardio.watch": "nodes.cuffless.watch",
    "nodes.devices.ads1291": "nodes.devices.chips.ads1291",
    "nodes.devices.ads1292": "nodes.devices.logger.ads1292",
    "nodes.devices.afe4490": "nodes.devices.chips.afe4490",
    "nodes.devices.chip": "nodes.devices.bridge.chip",
    "nodes.devices.code_device": "nodes.devices.codes.device",
    "nodes.devices.converter_noise": "nodes.logger.converter_noise",
    "nodes.devices.cuff_controller": "nodes.devices.cuff.controller",
    "nodes.devices.device": "device.base",
    "nodes.devices.hsc_cuff": "nodes.devices.cuff.hsc_cuff",
    "nodes.devices.logger_budget": "nodes.logger.budget",
    "nodes.devices.piezo_probe": "nodes.devices.piezo.probe",
    "nodes.devices.power_plan": "nodes.cuffless.power_plan",
    "nodes.devices.protocentral_boards": "nodes.devices.protocentral.boards",
    "nodes.devices.wearable_chain": "nodes.devices.wearable.chain",
    "nodes.devices.wearable_gps": "nodes.devices.wearable.gps",
    "nodes.devices.wearable_master": "nodes.devices.wearable.master",
    "nodes.io.clinic": "web.clinic.uploader.node",
    "params": "core.params",
    "runtime.api": "api.graph",
    "runtime.background": "api.background",
    "runtime.inputs": "formats.recording",
    "runtime.reading": "api.reading",
    "runtime.session": "api.session",
    "streams": "core.streams",
}
#: The same for modules whose names now lie in several.
SPLIT = {"units": ("core.units", "core.quantity")}
_REMOVED_PACKAGES = ("nodes.body", "nodes.cardio", "runtime")


class _Importer:
    """Python asks it last, so it only answers for a name that would otherwise fail."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "flowcore" or not (old in MOVED or old in SPLIT or old in _REMOVED_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _REMOVED_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("flowcore.")
        if old in MOVED:
            sys.modules[module.__name__] = import_module(f"flowcore.{MOVED[old]}")
        for new in SPLIT.get(old, ()):
            names = vars(import_module(f"flowcore.{new}"))
            vars(module).update({name: each for name, each in names.items() if not name.startswith("_")})


def install() -> None:
    sys.meta_path.append(_Importer())
