"""Formats of other packages, as real entry points on a path of their own."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import flowcore
from flowcore import EventSpec, InputError, Spec
from flowcore.formats import Format, list_contents, open_signal, output_ending, output_formats, registry

PLUG_IN = """
import numpy as np
from flowcore import Events, EventSpec, Missing, Spec
from flowcore.formats import EventReader, Format, NoSignalError, SignalReader, Writer

class Marks(EventReader):
    spec = EventSpec({"label": str, "size_mV": float})
    def pieces(self):
        yield Events()
        yield Events([0.1, 0.3], label=["a", "b"], size_mV=[1, 2])

class Ramp(SignalReader):
    annotations = {"marks": Marks}
    def __init__(self, path, channels, hints):
        super().__init__(path, channels, hints)
        if b"only marks" in path.read_bytes():
            raise NoSignalError("only marks")
        self.spec = Spec(10, ["up", "down"])
    def pieces(self):
        yield from (np.array([[1, -1], [2, -2]]), np.empty((0, 2)), Missing(1, "lost"), [[4, -4]])

class Lines(Writer):
    def write_events(self, events):
        self.file.writelines(f"{each['time_s']} {each['label']}\\n".encode() for each in events)

RAMP = Format("ramp", (".ramp",), signature=b"RAMP", companions=(".raw",), signal_reader=Ramp, event_reader=Marks)
LINES = Format("lines", (".lines",), writer=Lines, writes="events")
TWIN = Format("twin", (".ramp",), signal_reader=Ramp)
OUR_NAME = Format("edf", (".mine",), signal_reader=Ramp, writer=Lines)
OUR_ENDING = Format("mine", (".edf",), signal_reader=Ramp, writer=Lines)
GREEDY = Format("greedy", signature=b"0", recogniser=lambda path, head: True, signal_reader=Ramp)
FAILING = Format("failing", recogniser=lambda path, head: 1 / 0, signal_reader=Ramp)
LAZY = Format("lazy", (".lazy",), signal_reader="absent_library:Reader")
"""
TABLE = "time_s,a\n0,1\n0.5,2\n1,3\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def forget():
        sys.modules.pop("plug", None)
        registry._entry_points.cache_clear()
        registry._plug_ins.cache_clear()

    def install(*names):
        (package := tmp_path / "site" / "plug-1.dist-info").mkdir(parents=True)
        (package / "METADATA").write_text("Name: plug\nVersion: 1\n")
        points = "".join(f"p{number} = plug:{name}\n" for number, name in enumerate(names))
        (package / "entry_points.txt").write_text(f"[flowcore.formats]\n{points}")
        (package.parent / "plug.py").write_text(PLUG_IN)
        monkeypatch.syspath_prepend(package.parent)
        forget()

    yield install
    forget()


def test_outputs_get_their_formats_ending(install):
    install("LINES")
    signal, events = Spec(1), EventSpec({})
    endings = {name: (output_ending(name.upper(), signal), output_ending(name, events)) for name in output_formats()}
    assert endings.items() >= {
        ("csv", (".csv", ".csv")),
        ("csv.gz", (".csv.gz", ".csv.gz")),
        ("wfdb", (".hea", ".csv")),
        ("edf", (".edf", ".csv")),
        ("bdf", (".bdf", ".csv")),
        ("parquet", (".parquet", ".parquet")),
        ("lines", (".csv", ".lines")),
    }
    with pytest.raises(InputError, match=r"unknown format 'parket'\n.*did you mean 'parquet'"):
        output_ending("parket", signal)


def test_a_plain_reader_gets_channels_units_and_skipping(install, drain):
    install("RAMP")
    Path("a.txt").write_text("RAMP")
    with open_signal(Path("a.txt"), ["DOWN"], unit="mV") as reader:
        reader.skip(1)
        np.testing.assert_array_equal(drain(reader), [[-2], [np.nan], [-4]])
    assert (reader.spec, reader.files()) == (Spec(10, ["down"], "mV"), [Path("a.txt")])
    with pytest.raises(InputError, match="gives 10 Hz, which contradicts rate=20"):
        flowcore.read("a.txt", rate=20)


def test_events_are_listed_read_and_converted(install, cli):
    install("RAMP", "LINES")
    Path("a.ramp").touch()
    contents = list_contents(Path("a.raw"))
    assert ([each.samples for each in contents.channels], contents.events[0].count) == ([4, 4], 2)
    assert cli("convert", "a.ramp", "a.edf").exit_code == 0
    assert flowcore.read("a.edf", events=True)["label"].tolist()[:2] == ["a size_mV=1", "b size_mV=2"]
    Path("b.ramp").write_text("only marks")
    assert list(flowcore.read("b.ramp#size")) == [{"time_s": 0.1, "size_mV": 1}, {"time_s": 0.3, "size_mV": 2}]
    assert cli("convert", "b.ramp", "b.lines").exit_code == 0
    assert Path("b.lines").read_text() == "0.1 a\n0.3 b\n"
    assert "holds events, not signals" in cli("convert", "a.ramp", "a.lines").output


def test_our_files_are_never_a_plug_ins(install, cli):
    install("GREEDY", "OUR_NAME", "OUR_ENDING")
    Path("a.csv").write_text(TABLE)
    assert flowcore.read("a.csv").values.ravel().tolist() == [1, 2, 3]
    assert "plug" not in sys.modules
    cli("convert", "a.csv", "a.edf")
    assert list_contents(shutil.copy(Path("a.edf"), Path("a.mine"))).format == "EDF+C"
    assert output_ending("edf", Spec(1)) == ".edf"
    with pytest.raises(InputError, match=r"plug:OUR_NAME is left out: the name 'edf'.*OUR_ENDING.*the ending '.edf'"):
        output_ending("mine", Spec(1))


@pytest.mark.parametrize(
    ("broken", "message"),
    [("ABSENT", "plug:ABSENT is left out"), ("np", "not a flowcore.formats.Format"), ("FAILING", "ZeroDivisionError")],
)
def test_a_broken_plug_in_is_named_only_for_files_that_it_might_have_read(broken, message, install):
    install(broken, "RAMP")
    for name, content in {"a.csv": TABLE, "a.log": TABLE, "a.ramp": "", "a.bin": "\1\2\3"}.items():
        Path(name).write_text(content)
    assert flowcore.read("a.ramp").notes == []
    assert message not in str(flowcore.read("a.csv").notes)
    assert message in flowcore.read("a.log").notes[-1]
    with pytest.raises(InputError, match=f"binary file.*\n.*{message}"):
        flowcore.read("a.bin")


def test_a_clash_or_a_missing_library_stops_only_the_files_concerned(install):
    install("RAMP", "TWIN", "LAZY")
    for name, content in {"signed.ramp": "RAMP", "bare.ramp": "", "a.lazy": ""}.items():
        Path(name).write_text(content)
    assert len(flowcore.read("signed.ramp")) == 4
    with pytest.raises(InputError, match="plug:RAMP and plug:TWIN"):
        flowcore.read("bare.ramp")
    with pytest.raises(InputError, match="'lazy' cannot import absent_library"):
        flowcore.read("a.lazy")


@pytest.mark.parametrize(
    "wrong", [{"name": "Mine"}, {"endings": ".abc"}, {"endings": ("abc",)}, {"signature": "AB"}, {"writer": "a:B"}]
)
def test_a_mistaken_declaration_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Format(**{"name": "mine", **wrong})


def test_listing_the_formats_imports_no_reader_or_writer():
    script = "import sys, flowcore.formats as f; f.output_formats(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert [name for name in modules if name.startswith("flowcore.formats.") and name.count(".") > 2] == []
    assert not {"pandas", "pyarrow", "soundfile", "wfdb"} & set(modules)
