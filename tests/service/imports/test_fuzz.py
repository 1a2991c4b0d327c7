"""Damaged files give rows or a refusal, and nothing else. FUZZ_INPUTS=20000 makes it a long run."""

import json
import os
import random
import zipfile
from datetime import date
from io import BytesIO

import pytest

from engine.core import Refusal
from schemas.jobs import Failure
from service.imports.table import Column
from tests.service.imports.samples import CLEAN, COLUMNS, read, repacked, workbook
from tests.service.imports.uploading import Uploaded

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
                [table.rows, table.errors, table.all_warnings], default=str, allow_nan=False, ensure_ascii=False
            ).encode()
    assert 0 < tables < INPUTS


UPLOADS = [
    ("fit/lifetime", "id,start,stop,censored,n\na,0,4,1,1\na,4,9,0,1\nb,0,7,1,2\nTotal,,20,,4\n"),
    ("fit/lifetime", "age,inspected,failed\n4,10,0\n8,9,2\n9,7,2\n"),
    ("fit/lifetime", "time,n.risk,n.event,n.censor\n5,9,2,1\n8,6,1,5\n"),
    ("fit/lifetime", "Tag,Installed,Failure date,Last good\nA,2020-01-01,2021-01-01,2020-06-01\nB,2020-01-01,,\n"),
    ("fit/lifetime", "Failure time\n3\n4\n"),
    ("fit/lifetime", "lower upper\nNA 5\n2 Inf\n"),
    ("fit/rates", 'Rates (%)\nAge,Deaths,Population,"Rate per 1,000"\nyears,,,\n0-4,1,1000,1\n5+,2,1000,2\n'),
    ("fit/rates", "x,10-year risk (%),l(x),L(x)\n0,1%,100,99\n10,2%,99,98\n"),
    ("fit/growth", "unit,year,wear\nA,1,1\nA,2,3\n"),
    ("fit/transitions", "unit,year,grade\nA,1,1\nA,2,3\n"),
    (
        "rosters",
        "MRN,DOB,Test 1,Test 2,Died,Status,Notes,Grade\n1,1960-01-01,2020-01-01,,Y,D,RIP,1\n1,1960-01-01,,,,,,0\n",
    ),
]
ODD_VALUES = [None, True, 0, -1, 1e308, 10**400, "", "x", "day", "2027-03-01", "condition", [], [None], [1, 2, 3], {}]
ODD_VALUES += [{"event": None}, {"time": "x"}, {"failed": [1]}, {"transitions": [[1]]}]
FIELDS = ["per", "grades", "states", "codes", "columns", "as_of", "time_unit", "model", "problem", "exponent"]


def test_damaged_uploads_give_a_request_or_a_refusal():
    rng, requests = random.Random(2), 0
    for _ in range(INPUTS):
        route, text = rng.choice(UPLOADS)
        plan = {"time_unit": "day", "as_of": "2027-03-01"} if "Installed" in text else {}
        plan |= {rng.choice(FIELDS): rng.choice(ODD_VALUES) for _ in range(rng.choice((0, 0, 1, 2)))}
        try:
            json.dumps(Uploaded(route, rng.choice((damaged(text.encode(), rng), text)), **plan).body, allow_nan=False)
            requests += 1
        except Failure as failure:
            assert failure.problem.status == 422
    assert 0 < requests < INPUTS
