"""Runs a checked expression: a stack machine whose values are tiles, short enough to stay in the nearest cache."""

import numpy as np

from flowcore.kernel import AVX2

cimport numpy as cnp
from libc.math cimport NAN, isfinite, isnan

from flowcore.kernel cimport Kernel, all_finite

cnp.import_array()

cdef extern from "operations.h" nogil:
    const char* OPERATION_NAMES
    void operate(
        bint avx2, int operation, const double* a, const double* b, const double* c, double* result, Py_ssize_t count
    )

cdef enum:
    INPUT = -8
    CONSTANT, TIME, SPREAD, CHANNEL, ADD_ACROSS, MIN_ACROSS, MAX_ACROSS

cdef enum:
    TILE = 512
    LINE = 8

cdef struct Instruction:
    # `place` is the one on the stack of the first argument, and of the result.
    Py_ssize_t operation, arguments, place, width, argument_width, index

OWN_OPERATIONS = ["input", "constant", "time", "spread", "channel", "add_across", "min_across", "max_across"]
CODES = {name: INPUT + place for place, name in enumerate(OWN_OPERATIONS + OPERATION_NAMES.decode().split())}


def apply(str operation, double a, double b=0, double c=0):
    """Return an operation's result on single numbers."""
    cdef double result
    operate(False, CODES[operation], &a, &b, &c, &result, 1)
    return result


cdef class Evaluator(Kernel):
    """Each step is (operation, number of arguments, channels, value). An infinite result becomes missing."""

    cdef cnp.ndarray program, tiles, stack
    cdef double* first_tile
    cdef long long* seen
    cdef Py_ssize_t rows, tile_size, length
    cdef double first_time, rate
    cdef bint avx2

    def __init__(self, widths, steps, double first_time=0, double rate=1):
        if steps[len(steps) - 1][0] in ("input", "constant"):
            steps = [*steps, ("copy", 1, steps[len(steps) - 1][2], 0)]
        super().__init__(widths, steps[len(steps) - 1][2])
        self.seen = <long long*>self.keep("seen", np.zeros((), np.int64))
        self.first_time, self.rate, self.avx2, self.length = first_time, rate, AVX2, len(steps)
        cdef Py_ssize_t widest = max([step[2] for step in steps])
        self.rows = max(TILE // widest, 1)
        self.tile_size = (self.rows * widest + LINE - 1) // LINE * LINE
        instructions, constants, stacked = [], {}, []
        for operation, arguments, width, value in steps:
            place = len(stacked) - arguments
            index = constants.setdefault(float(value).hex(), len(constants)) if operation == "constant" else int(value)
            instructions.append((CODES[operation], arguments, place, width, stacked[place] if arguments else 0, index))
            stacked[place:] = [width]
        self.program = np.array(instructions, np.intp)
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
        cdef Py_ssize_t done = 0, rows, i
        cdef double* result
        while done < count:
            rows = min(self.rows, count - done)
            result = output + done * self.channels
            self.run_tile(inputs, done, rows, result)
            if not all_finite(result, rows * self.channels):
                for i in range(rows * self.channels):
                    if not isfinite(result[i]):
                        result[i] = NAN
            done += rows
            self.seen[0] += rows
        return count

    cdef void run_tile(self, const double** inputs, Py_ssize_t first, Py_ssize_t rows, double* output) noexcept nogil:
        cdef const Instruction* program = <Instruction*>cnp.PyArray_DATA(self.program)
        cdef const double** stack = <const double**>cnp.PyArray_DATA(self.stack)
        cdef const Instruction* step
        cdef const double** top
        cdef double* result
        cdef Py_ssize_t number, row, last
        for number in range(self.length):
            step = program + number
            top, last = stack + step.place, step.arguments - 1
            result = output if number == self.length - 1 else self.first_tile + step.place * self.tile_size
            if step.operation >= 0:
                operate(self.avx2, step.operation, top[0], top[min(1, last)], top[last], result, rows * step.width)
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
