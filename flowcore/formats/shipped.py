"""The declarations of flowcore's own formats. pyproject.toml registers each, as any other package's would be."""

import re
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .registry import Format

_NMEA_SENTENCE = re.compile(rb"\$[A-Z]{2}(?:GGA|GNS|RMC|GLL|GSA|GSV|VTG|ZDA|TXT),")
_MOST_UNPACKED = 1 << 16


def _is_nmea(path: Path, head: bytes) -> bool:
    """Return whether a sentence stands anywhere in the head, plain or gzipped, since comments may come first."""
    if head.startswith(b"\x1f\x8b"):
        try:
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, _MOST_UNPACKED)
        except zlib.error:
            return False
    return bool(_NMEA_SENTENCE.search(head.replace(b"\0", b"")))


def _holds_arrays(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\3\4"):
        with suppress(zipfile.BadZipFile, ValueError, NotImplementedError), zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    return False


TABLE = Format(
    "csv",
    (".csv", ".tsv", ".txt", ".gz", ".xlsx"),
    signal_reader="flowcore.formats.tables.signals:CsvSignalReader",
    event_reader="flowcore.formats.tables.events:CsvEventReader",
    writer="flowcore.formats.tables.writer:CsvWriter",
    writes="any",
)
GZIPPED_TABLE = Format("csv.gz", (".csv.gz",), writer=TABLE.writer, writes="any")

WFDB = Format(
    "wfdb",
    (".hea",),
    companions=(".dat", ".mat"),
    signal_reader="flowcore.formats.wfdb.reader:WfdbReader",
    event_reader="flowcore.formats.wfdb.annotations:WfdbEventReader",
    writer="flowcore.formats.wfdb.writer:WfdbWriter",
)
WFDB_ANNOTATIONS = Format(
    "atr", (".atr",), recogniser="flowcore.formats.wfdb.recognise:is_annotation_file", event_reader=WFDB.event_reader
)

EDF = Format(
    "edf",
    (".edf",),
    # A table of aligned columns may start as EDF does, but not go on for so long without a line ending.
    signature=re.compile(rb"0[ \0]{7}[^\r\n]{160}[ \d]\d\D[ \d]\d\D\w\w[ \d]\d\D[ \d]\d\D[ \d]\d[^\r\n]{72}"),
    signal_reader="flowcore.formats.edf.reader:EdfReader",
    event_reader="flowcore.formats.edf.annotations:EdfEventReader",
    writer="flowcore.formats.edf.writer:EdfWriter",
)
BDF = replace(EDF, name="bdf", endings=(".bdf",), signature=b"\xffBIOSEMI")

PARQUET = Format(
    "parquet",
    (".parquet",),
    signature=re.compile(rb"PAR1[\0\x15]"),
    signal_reader="flowcore.formats.arrays.parquet_reader:ParquetReader",
    event_reader="flowcore.formats.arrays.parquet_reader:ParquetEventReader",
    writer="flowcore.formats.arrays.parquet_writer:ParquetWriter",
    writes="any",
)

NUMPY = Format(
    "npy",
    (".npy", ".npz"),
    signature=b"\x93NUMPY",
    signal_reader="flowcore.formats.arrays.numpy_reader:NumpyReader",
    event_reader="flowcore.formats.arrays.numpy_reader:NumpyEventReader",
)
# An archive has no signature of its own, so under another ending only its members tell it from a workbook.
NUMPY_ARCHIVE = replace(NUMPY, name="npz", endings=(), signature=b"", recogniser=_holds_arrays)

WAV = Format(
    "wav",
    (".wav",),
    signature=re.compile(rb"(?:RIFF|RIFX|RF64)....WAVE", re.DOTALL),
    signal_reader="flowcore.formats.wav:WavReader",
)

NMEA = Format("nmea", (".nmea",), recogniser=_is_nmea, event_reader="flowcore.formats.nmea.reader:NmeaReader")
