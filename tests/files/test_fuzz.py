"""Damaged files give rows or a refusal, and nothing else. FUZZ_INPUTS=20000 makes it a long run."""

import json
import os
import random
import zipfile
from datetime import date
from io import BytesIO

import pytest

from engine.refusal import Refusal
from service.files import Column
from tests.files.samples import CLEAN, COLUMNS, read, repacked, workbook

INPUTS = int(os.environ.get("FUZZ_INPUTS", 400))
PIECES = [
    *(bytes([byte]) for byte in b'",;\t|\r\n\0-/.:=<>&0919eET \x1a\xff\x81'),
    *(
        piece.encode()
        for piece in ("\ufeff", "٣", "²", "İ", "sep=", "1e999", "9" * 5000, "nan", "_xD800_", "-1", "31/12/")
    ),
    *(b' t="s"', b' t="b"', b' s="9"', b' r="ZZZZ1"', b"<c>", b"</row>", b"<v>", b"<f/>", b"<si/>", b"&#0;", b"../"),
]
OPTIONS = [{}] * 6 + [
    {"encoding": "utf-16"},
    {"encoding": "utf-32"},
    {"encoding": "shift_jis"},
    {"delimiter": ";", "decimal": ","},
    {"date_order": "mdy", "latest_year": 2030},
    {"sheet": "Sheet"},
]
TEXTS = [
    CLEAN,
    'sep=;\nTitle\nEQUNR;origin;last inspection;hazard ratio;count\n"0;7";25.03.20;1/13/2026 1:00 PM;1.234,5;3\n',
    "id\torigin\tlast_inspection\tcount\na\t43915\t20260115\t1e3\nb\t25-Mar-2020\t2026-01-15T00:00:00+01:00\t2-\n",
]
BOOK = workbook(
    [["id", "origin", "hazard_ratio", "count"], [7, date(2020, 3, 25), 1.5, 2], ["a", 43915, "1,5", True]],
    {"A2": "000"},
)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 5))):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice((0, 0, 1, 1, 4, 30))] = rng.choice(
            (rng.choice(PIECES), rng.choice(PIECES), rng.randbytes(1), b"")
        )
    return bytes(data)


def damaged_text(rng):
    return damaged(rng.choice(TEXTS).encode(rng.choice(("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))), rng)


def damaged_archive(rng):
    return damaged(BOOK, rng)


def damaged_part(rng):
    parts = [name for name in zipfile.ZipFile(BytesIO(BOOK)).namelist() if "theme" not in name and "Props" not in name]
    return repacked(BOOK, rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 5]), lambda xml: damaged(xml, rng))


@pytest.mark.parametrize("make", [damaged_text, damaged_archive, damaged_part])
def test_damage_gives_rows_or_a_refusal(make):
    rng = random.Random(1)
    columns = (*COLUMNS, Column("count", "whole"))
    tables = 0
    for _ in range(INPUTS):
        try:
            table = read(make(rng), columns, **rng.choice(OPTIONS))
        except Refusal as refusal:
            assert refusal.pointer.startswith("/") and 0 < len(refusal.detail.encode()) < 2000
        else:
            tables += 1
            assert all({"id", "origin"} <= row.values.keys() for row in table.rows)
            json.dumps(
                [table.rows, table.errors, table.warnings], default=str, allow_nan=False, ensure_ascii=False
            ).encode()
    assert 0 < tables < INPUTS
