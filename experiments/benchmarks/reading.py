"""Time and memory to read claims files, each in a new process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
from timing import report, require_same

SIZES = (250_000, 1_000_000)
LINES = ("Building", "Contents", "Profits")
READ = """
import json, sys, threading, time
import psutil
import ruindist.io.claims.reader
from ruindist import read_claims

process, sizes = psutil.Process(), []

def watch():
    while True:
        sizes.append(process.memory_info().rss)
        time.sleep(0.02)

threading.Thread(target=watch, daemon=True).start()
start = time.process_time()
claims = read_claims(sys.argv[1])
seconds = time.process_time() - start
cents, days = (100 * claims.amounts).round().sum(), claims.dates.astype(int).sum()
print(json.dumps([seconds, max(sizes) - sizes[0], cents, int(days)]))
"""


def _plain(path, days, amounts):
    rows = (f"{day},{a},{b},{c}\n" for day, (a, b, c) in zip(days, amounts, strict=True))
    path.write_text(f"Date,{','.join(LINES)}\n" + "".join(rows))


def _german(path, days, amounts):
    marks = str.maketrans(",.", ".,")
    rows = (
        f"{day:%d/%m/%Y};" + ";".join(f"{x:,.2f} €" for x in row).translate(marks) + "\n"
        for day, row in zip(days, amounts, strict=True)
    )
    path.write_text(f"Datum;{';'.join(LINES)}\n" + "".join(rows), "cp1252")


def _workbook(path, days, amounts):
    with xlsxwriter.Workbook(
        path, {"constant_memory": True, "default_date_format": "yyyy-mm-dd"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ("Date", *LINES))
        for number, (day, row) in enumerate(zip(days, amounts, strict=True), 1):
            sheet.write_row(number, 0, (day, *row))


def _parquet(path, days, amounts):
    pd.DataFrame(amounts, pd.DatetimeIndex(days, name="Date"), LINES).to_parquet(path)


def _payments(path, days, amounts):
    """Each claim has two payments, so that the file has as many rows as the others."""
    rows = (
        f"CL{k // 2:07},P{k // 2 * 7919 % 300_007:07},{days[k - k % 2]},{day},Open,{sum(row):.2f}\n"
        for k, (day, row) in enumerate(zip(days, amounts, strict=True))
    )
    path.write_text("Claim No,Policy No,Loss Date,Payment Date,Status,Amount\n" + "".join(rows))


FORMS = (
    ("plain CSV", "csv", _plain),
    ("CSV with day-first dates and amounts like 1.234,56 €", "csv", _german),
    ("xlsx", "xlsx", _workbook),
    ("Parquet", "parquet", _parquet),
    ("CSV of payments, with six columns", "csv", _payments),
)


def reading():
    for size in SIZES:
        random = np.random.default_rng(size)
        days = np.datetime64("1990-01-01") + random.integers(0, 10_000, size)
        cents = random.lognormal(12, 2, (size, len(LINES))).round()
        for name, suffix, write in FORMS:
            with tempfile.TemporaryDirectory() as folder:
                write(
                    path := Path(folder) / f"claims.{suffix}", days.tolist(), (cents / 100).tolist()
                )
                seconds, memory, *sums = json.loads(
                    subprocess.check_output([sys.executable, "-c", READ, path])
                )
            require_same(
                name, sums, [cents.sum(), days[:: 1 + (write is _payments)].astype(int).sum()]
            )
            report(
                f"reading {size:,} rows, {name}",
                f"{seconds:.1f} s of CPU, {memory / 1e6:.0f} MB",
            )
