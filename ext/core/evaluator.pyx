"""Runs a checked expression: a stack machine whose values are tiles, short enough to stay in the nearest cache."""

import numpy as np

from flowcore.kernel import AVX2

cimport numpy as cnp
from libc.math cimport isnan

from flowcore.kernel cimport Kernel

cnp.import_array()

cdef extern from "operations.h" nogil:
    const char* VECTOR_NAMES
    const char* NUMBER_NAMES
    void chain(
        bint avx2, const Py_ssize_t* operations, Py_ssize_t length, const double** arguments, double* result,
        Py_ssize_t count,
    )
    void each_number(bint avx2, Py_ssize_t code, const double* a, const double* b, double* result, Py_ssize_t count)

cdef enum:
    INPUT = -9
    CHAIN, CONSTANT, TIME, SPREAD, CHANNEL, ADD_ACROSS, MIN_ACROSS, MAX_ACROSS

cdef enum:
    TILE = 512
    LINE = 8
    MOST_OPERATIONS = 64

ctypedef void (*Loop)(char**, const cnp.npy_intp*, const cnp.npy_intp*, void*) noexcept nogil

cdef struct Instruction:
    # `place` is the one on the stack of the first argument, and of the result. A chain has `length` links from `index`.
    Py_ssize_t operation, arguments, place, width, argument_width, index, length

#: The operations that one step can apply in turn, each to the result so far and further arguments.
CHAINED = VECTOR_NAMES.decode().split()
OWN = ["input", "chain", "constant", "time", "spread", "channel", "add_across", "min_across", "max_across"]
CODES = {name: INPUT + place for place, name in enumerate(OWN + CHAINED + NUMBER_NAMES.decode().split())}

# numpy has these in vector form, several times as fast as the C library's. Its loops need no GIL.
IN_NUMPY = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2} | {
    name: getattr(np, name) for name in ("exp", "log", "log10", "log2", "sin", "cos", "tan", "tanh")
}
cdef Loop loops[MOST_OPERATIONS]
cdef void* loop_data[MOST_OPERATIONS]
cdef int loop_arguments[MOST_OPERATIONS]


cdef borrow_loop(Py_ssize_t code, cnp.ufunc function):
    signature = "d" * function.nin + "->d"
    if function.functions != NULL and signature in (<object>function).types:
        loops[code] = <Loop>function.functions[<Py_ssize_t>(<object>function).types.index(signature)]
        loop_data[code] = function.data[<Py_ssize_t>(<object>function).types.index(signature)]
        loop_arguments[code] = function.nin


for name, function in IN_NUMPY.items():
    borrow_loop(CODES[name], function)


cdef inline void work_out(
    bint avx2, Py_ssize_t code, const double* a, const double* b, double* result, cnp.npy_intp count
) noexcept nogil:
    cdef char* arrays[3]
    cdef cnp.npy_intp strides[3]
    if loops[code] == NULL:
        each_number(avx2, code, a, b, result, count)
    else:
        arrays[0], arrays[1] = <char*>a, <char*>b
        arrays[loop_arguments[code]] = <char*>result
        strides[0] = strides[1] = strides[2] = sizeof(double)
        loops[code](arrays, &count, strides, loop_data[code])


def apply(str operation, double a, double b=0, double c=0):
    """Return an operation's result on single numbers."""
    cdef double result
    cdef Py_ssize_t code = CODES[operation]
    cdef const double* arguments[3]
    arguments[0], arguments[1], arguments[2] = &a, &b, &c
    if operation in CHAINED:
        chain(False, &code, 1, arguments, &result, 1)
    else:
        work_out(False, code, &a, &b, &result, 1)
    return result


cdef class Evaluator(Kernel):
    """Each step is (operation, number of arguments, channels, value), where a chain's value is its operations.

    The last step must not be an input or a constant.
    """

    cdef cnp.ndarray program, links, tiles, stack
    cdef double* first_tile
    cdef long long* seen
    cdef Py_ssize_t rows, tile_size, length
    cdef double first_time, rate
    cdef bint avx2

    def __init__(self, widths, steps, double first_time=0, double rate=1):
        super().__init__(widths, steps[len(steps) - 1][2])
        self.seen = <long long*>self.keep("seen", np.zeros((), np.int64))
        self.first_time, self.rate, self.avx2, self.length = first_time, rate, AVX2, len(steps)
        cdef Py_ssize_t widest = max([step[2] for step in steps])
        self.rows = max(TILE // widest, 1)
        # With room between them, tiles do not share their places in the cache.
        self.tile_size = (self.rows * widest // LINE + 5) * LINE
        instructions, constants, links, stacked = [], {}, [], []
        for operation, arguments, width, value in steps:
            place = len(stacked) - arguments
            if operation == "chain":
                detail = len(links), len(value)
                links += [CODES[each] for each in value]
            elif operation == "constant":
                detail = constants.setdefault(float(value).hex(), len(constants)), 0
            else:
                detail = int(value), 0
            instructions.append((CODES[operation], arguments, place, width, arguments and stacked[place], *detail))
            stacked[place:] = [width]
        self.program, self.links = np.array(instructions, np.intp), np.array(links, np.intp)
        depth = self.program[:, 2].max() + 1
        self.stack = np.zeros(depth, np.uintp)
        # The stack's tiles come first, and then one full of each constant.
        self.program[self.program[:, 0] == CONSTANT, 5] += depth
        memory = np.empty((depth + len(constants)) * self.tile_size + LINE)
        self.tiles = memory[-memory.ctypes.data // sizeof(double) % LINE:]
        self.first_tile = <double*>cnp.PyArray_DATA(self.tiles)
        for text, index in constants.items():
            self.tiles[(depth + index) * self.tile_size:][:self.tile_size] = float.fromhex(text)

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t done = 0, rows
        while done < count:
            rows = min(self.rows, count - done)
            self.run_tile(inputs, done, rows, output + done * self.channels)
            done += rows
            self.seen[0] += rows
        return count

    cdef void run_tile(self, const double** inputs, Py_ssize_t first, Py_ssize_t rows, double* output) noexcept nogil:
        cdef const Instruction* program = <Instruction*>cnp.PyArray_DATA(self.program)
        cdef const double** stack = <const double**>cnp.PyArray_DATA(self.stack)
        cdef const Py_ssize_t* links = <Py_ssize_t*>cnp.PyArray_DATA(self.links)
        cdef const Instruction* step
        cdef const double** top
        cdef double* result
        cdef Py_ssize_t number, row
        for number in range(self.length):
            step = program + number
            top = stack + step.place
            result = output if number == self.length - 1 else self.first_tile + step.place * self.tile_size
            if step.operation == CHAIN:
                chain(self.avx2, links + step.index, step.length, top, result, rows * step.width)
            elif step.operation >= 0:
                work_out(self.avx2, step.operation, top[0], top[step.arguments - 1], result, rows * step.width)
            elif step.operation == INPUT:
                result = <double*>inputs[step.index] + first * step.width
            elif step.operation == CONSTANT:
                result = self.first_tile + step.index * self.tile_size
            elif step.operation == TIME:
                for row in range(rows):
                    result[row] = self.first_time + (self.seen[0] + row) / self.rate
            else:
                regroup(step, top[0], result, rows)
            top[0] = result


cdef void regroup(const Instruction* step, const double* values, double* result, Py_ssize_t rows) noexcept nogil:
    """Change the number of channels. The result may overwrite the values."""
    cdef Py_ssize_t row, channel, width = step.argument_width
    cdef double total, value
    if step.operation == SPREAD:
        for row in range(rows - 1, -1, -1):
            value = values[row]
            for channel in range(step.width):
                result[row * step.width + channel] = value
    elif step.operation == CHANNEL:
        for row in range(rows):
            result[row] = values[row * width + step.index]
    elif step.operation == ADD_ACROSS:
        for row in range(rows):
            total = values[row * width]
            for channel in range(1, width):
                total += values[row * width + channel]
            result[row] = total
    else:
        for row in range(rows):
            total = values[row * width]
            for channel in range(1, width):
                value = values[row * width + channel]
                if isnan(value) or (value < total if step.operation == MIN_ACROSS else value > total):
                    total = value
            result[row] = total
