"""What a third party's kernel can build on, and what it is told when it is wrong."""

import hashlib
import importlib.util
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import flowcore
from flowcore import EventSpec, FlowcoreError, KernelNode, Spec
from flowcore._ext.dsp.arithmetic import Gain
from flowcore.core.kernel_node import kernel_of
from flowcore.kernel import Kernel

ROOT = Path(__file__).parents[2]
LOOPS = "TARGET static int PATH(lanes)(void) { return LANES; }"
SOURCE = '''
from flowcore.kernel cimport Kernel, all_finite
from flowcore.kernel import AVX2, struct_dtype

cdef extern from *:
    """
    #define LOOPS "loops.h"
    #include "flowcore/include/each_path.h"
    #define lanes(avx2) BY_PATH(avx2, lanes)()
    """
    int lanes(bint avx2)

cdef struct Point:
    signed char tag
    float place[2][3]

cdef struct Odd:
    unsigned short small
    Point points[2][2]
    bint flag
    double complex phasor
    size_t size

cdef packed struct Tight:
    signed char tag
    double value

cdef struct Text:
    char letters[8]

cdef double values[2]
FACTS = lanes(AVX2) == (4 if AVX2 else 2), all_finite(values, 2)
STRUCTS = {
    "odd": (sizeof(Odd), lambda raw: (<Odd*><char*>raw)[0]),
    "packed": (sizeof(Tight), lambda raw: (<Tight*><char*>raw)[0]),
    "text": (sizeof(Text), lambda raw: (<Text*><char*>raw)[0]),
}

cdef class Keeper(Kernel):
    def __init__(self, *arrays, has_base=True):
        if has_base:
            super().__init__([1], 1)
        for array in arrays:
            self.keep("state", array)

    def fill(self):
        cdef Odd* odd = <Odd*><size_t>self.arrays["state"].ctypes.data
        odd.small, odd.points[1][0].tag, odd.points[0][1].place[1][2] = 65535, -3, 0.5
        odd.flag, odd.phasor, odd.size = True, 2j, 7
'''


def build(folder, source, include):
    (folder / "outsider.pyx").write_text(source)
    (folder / "loops.h").write_text(LOOPS)
    subprocess.run([sys.executable, "-m", "cython", "-I", include, "outsider.pyx"], cwd=folder, check=True)
    folders = [f"-I{each}" for each in (".", include, sysconfig.get_path("include"))]
    linker = sysconfig.get_config_var("LDSHARED").split()
    subprocess.run([*linker, "-fPIC", *folders, "outsider.c", "-o", "outsider.so"], cwd=folder, check=True)
    spec = importlib.util.spec_from_file_location("outsider", folder / "outsider.so")
    module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        sys.modules.pop("outsider", None)
    return module


@pytest.fixture(scope="module")
def outsider(tmp_path_factory):
    return build(tmp_path_factory.mktemp("outsider"), SOURCE, flowcore.get_include())


def test_the_vector_headers_serve_an_outsider(outsider):
    assert outsider.FACTS == (True, True)


def test_any_struct_of_numbers_is_saved_by_name(outsider):
    kernel = outsider.Keeper(np.zeros((), outsider.struct_dtype(*outsider.STRUCTS["odd"])))
    kernel.fill()
    saved = kernel.save()["state"]
    points = saved.pop("points")
    assert saved == {"small": 65535, "flag": 1, "phasor": 2j, "size": 7}
    assert points["tag"].tolist() == [[0, 0], [-3, 0]]
    assert points["place"].shape == (2, 2, 2, 3) and points["place"][0, 1, 1, 2] == points["place"].sum() == 0.5


@pytest.mark.parametrize(("struct", "message"), [("packed", "must not be packed"), ("text", "'letters'")])
def test_a_struct_that_cannot_be_described_is_refused(outsider, struct, message):
    with pytest.raises(TypeError, match=message):
        outsider.struct_dtype(*outsider.STRUCTS[struct])


def test_a_misuse_of_the_base_is_an_error(outsider):
    for state in (None, [0.0], np.array([None]), np.frombuffer(bytes(8))):
        with pytest.raises(TypeError, match="writable numpy array"):
            outsider.Keeper(state)
    with pytest.raises(ValueError, match="already keeps"):
        outsider.Keeper(np.zeros(1), np.zeros(1))
    with pytest.raises(TypeError, match="__init__ before keep"):
        outsider.Keeper(np.zeros(1), has_base=False)
    with pytest.raises(NotImplementedError, match="Keeper needs"):
        outsider.Keeper()([[1.0]])


def test_a_kernel_built_against_another_layout_does_not_import(tmp_path):
    other = tmp_path / "other" / "flowcore"
    shutil.copytree(ROOT / "flowcore" / "include", other / "include")
    (other / "__init__.py").touch()
    (other / "kernel.pxd").write_text(re.sub(r"abi_\d+", "abi_0", (ROOT / "flowcore" / "kernel.pxd").read_text()))
    with pytest.raises(ImportError, match="kernel_abi_0"):
        build(tmp_path, "from flowcore.kernel cimport Kernel\ncdef class Old(Kernel):\n    pass\n", other.parent)


def test_the_layout_changes_only_with_its_number():
    number, layout = re.search(
        r"kernel_abi_(\d+)\s+(cdef class.*?)\s+cdef extern", (ROOT / "flowcore" / "kernel.pxd").read_text(), re.DOTALL
    ).groups()
    assert (number, hashlib.sha256(layout.encode()).hexdigest()[:8]) == ("1", "ebc8ca7c"), "raise kernel_abi"


def test_the_guide_shows_the_example_as_it_is():
    shown = re.findall(r"```cython\n(.*?)```", (ROOT / "docs" / "writing-kernels.md").read_text("utf-8"), re.DOTALL)
    source = (ROOT / "examples/package/src/flowcore_example/_slew.pyx").read_text("utf-8")
    assert shown and all(code in source for code in shown)


def started(state):
    node = KernelNode()
    node.state = state
    return node


def test_a_node_has_a_kernel_unless_it_gives_events():
    kernel, signal, events = Gain([1, 1]), Spec(100, 2), EventSpec({})
    assert kernel_of(started(kernel), [signal], [signal]) is kernel
    assert kernel_of(started(None), [events], [events]) is None


@pytest.mark.parametrize(
    ("state", "inputs", "outputs", "message"),
    [
        (None, [Spec(100)], [Spec(100)], "`start` returned NoneType"),
        (Gain([1]), [Spec(100)], [Spec(100), Spec(100)], "one output, not 2"),
        (Gain([1]), [Spec(100)], [], "one output, not 0"),
        (Gain([1]), [Spec(100), EventSpec({})], [Spec(100)], "only signals"),
        (Gain([1]), [Spec(100, 2)], [Spec(100)], r"takes \[1\] channels and gives 1, but its inputs have \[2\]"),
        (Gain([1]), [Spec(100)], [Spec(100, 3)], "its output 3"),
        (Kernel.__new__(Kernel), [Spec(100)], [Spec(100)], "call super"),
    ],
)
def test_a_wrong_kernel_is_named(state, inputs, outputs, message):
    with pytest.raises(FlowcoreError, match=message):
        kernel_of(started(state), inputs, outputs)
