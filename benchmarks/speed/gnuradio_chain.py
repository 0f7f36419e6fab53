"""The reference chain in GNU Radio, for the Python that has it. Print CPU seconds and the last outputs as JSON.

Its streams are float32, its usual type; the recursive filters have float64 taps.
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, filter, gr


def build(job, values, count, sinks):
    top = gr.top_block()
    for column, sink in zip(values.T, sinks, strict=True):
        chain = [
            blocks.vector_source_f(column.tolist(), True),
            blocks.head(gr.sizeof_float, count),
            blocks.multiply_const_ff(job["factor"]),
            *(filter.iir_filter_ffd(section[:3], section[3:], False) for section in job["sos"]),
            filter.fir_filter_fff(1, job["taps"]),
            filter.iir_filter_ffd([1 / job["rate"]], [1, -job["retain"]], False),
            sink,
        ]
        # GNU Radio honours a block size only when every block is told.
        for block in chain:
            block.set_max_noutput_items(job["block"])
        top.connect(*chain)
    return top


def main():
    job = json.load(sys.stdin)
    values = np.array(job["values"])
    sinks = [blocks.vector_sink_f() for _ in values.T]
    build(job, values, len(values), sinks).run()
    top = build(job, values, job["count"], [blocks.null_sink(gr.sizeof_float) for _ in values.T])
    began = time.process_time()
    top.run()
    seconds = time.process_time() - began
    print(json.dumps({"seconds": seconds, "tail": [sink.data()[-100:] for sink in sinks], "version": gr.version()}))


main()
