"""Damaged files must give a Dataset or a one-line error: `python benchmarks/fuzzing.py [PART...]`.

Each part mutates files of one kind for SECONDS of CPU time (600 by default), under caps on the time
and memory of a reading. It needs Unix. Files that fail are kept, and their folder is printed.
"""

import io
import os
import random
import re
import resource
import signal
import struct
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

from common import run

import curvesift as cs
from curvesift.io import describe

MOST_SECONDS, MOST_BYTES = 5, 2_500_000_000
PIECES = [
    *"\n\r\t,;|\"' #.:=-+eE%?$@AJSjs()[]{}\0é²٣",
    *("", "\n\n", "1e999", "-999", "nan", "9" * 30, "0", "24:00", "1970-01-01", "9999-12-31"),
    *("20210230", "+25:00", "##", "##END=", "#DIV/0!", "id", "time", "year", "variable", "obs"),
]
OPTIONS = [{}, {}, {}, {"align": "day"}, {"align": "cycle"}, {"missing": [0, "x"]}, {"window": 3}]
OPTIONS += [{"values": {"x": 0, 1: 0.5}}, {"types": {"v": "angle"}}, {"types": {"time": "date"}}]
OPTIONS += [{"types": {"y": kind}} for kind in ("factor", "clock", "label")]


def lines(header, row, count):
    return header + "\n" + "".join(row(i) + "\n" for i in range(count))


LAB = lines("id,date,y", lambda i: f"S{i},2021-03-{14 + i},{i}.5", 4)
SPECTRUM = lines("nm,Abs", lambda i: f"{400 + i},0.{i}", 7)
TEXTS = [
    lines("Title\nid;site;y;n_1;n_2;n_3\n;;mg;-;-;-", lambda i: f"S{i};a;{i},5;1;{i};3", 6) + "Sum",
    lines("id,time,v", lambda i: f"S{i // 12},2021-10-31T{i % 12:02}:00+01:00,{i % 7}", 36),
    lines("# STN,YYYYMMDD,TG", lambda i: f"9,202103{i + 1:02},{i % 5}", 28),
    lines("id,year,month,day,hour,v", lambda i: f"S{i % 2},2021,3,{i // 8 + 1},{i % 8},{i}", 24),
    lines(
        "id,code,time,v", lambda i: f"S{i // 8},{i // 4 % 2},{1_643_673_600 + i % 4 * 60},{i}", 24
    ),
    lines("id,variable,y,Jan,Feb,Mar", lambda i: f"S{i // 2},{'ab'[i % 2]},{i // 2},{i},2,3", 12),
    lines("a= 1, 2\ndata=", lambda i: f"{400 + i}  1.5  {i}.25", 8),
    lines("S0,,S1,\nnm,Abs,nm,%T", lambda i: f"{400 + i},0.{i},{400 + i},9{i}", 6) + "\nnotes",
    lines(",250,260,270", lambda i: f"{300 + 5 * i},1,{i},3", 6),
    lines("nm\tS0\tS1\ny\t1%\t0.02", lambda i: f"{400 + i}\t{i}\t2", 6),
    f"Title = S0\n{SPECTRUM}Title = S1\n{SPECTRUM}",
    SPECTRUM,
    lines("batch,minute,tag1,tag2,tag3,tag4,tag5", lambda i: f"{i // 9},{i % 9},1,9,{i},7,3", 27),
    lines("time,A1,A1,B1,B1,C1,C1", lambda i: f"{i}:00,1,2,3,4,{i},6", 6),
    "".join(
        lines(f"{title}\nCycle,1,2,3,4,5\nTime,0,2,4,6,8", lambda i: f"S{i},1,2,3,{i},5", 4) + "\n"
        for title in ("OD", "GFP")
    ),
    lines(
        "id,arm,bed,y,unit,lot,dir_Nov,dir_Dec,dir_Jan",
        lambda i: (
            f"S{i},{['none', '5%'][i % 2]},{(20 + i) % 24}:10,{'<' * (i < 2)}{i},"
            f"{['kg', 'lb'][i % 2]},{i // 3},{(350 + i) % 360},{(355 + i) % 360},0"
        ),
        14,
    ),
]


def block(title, unit, data):
    ends = "##FIRSTX=10\n##LASTX=1\n##NPOINTS=10\n##XFACTOR=1\n##YFACTOR=0.5\n"
    return f"##TITLE={title}\n##XUNITS=1/CM\n##YUNITS={unit}\n{ends}##{data}\n##END=\n"


BLOCKS = [
    block("S0", "ABSORBANCE", "XYDATA=(X++(Y..Y))\n10 1 2 3 3 2\n5 1 0 -1 -2 -3"),
    block("S1", "TRANSMITTANCE", "XYDATA=(X++(Y..Y))\n10AJT%j\n6BjW\n1c"),
    block("S2", "ABSORBANCE", lines("XYPOINTS=(XY..XY)", lambda i: f"{10 - i},0, {i},5", 10)),
]


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        rows, place = text.split("\n"), rng.randrange(len(text) + 1)
        first, second = sorted(rng.randrange(len(rows)) for _ in range(2))
        words = re.findall(r"\w+", text) or [""]
        swapped = [*rows[:first], *rows[first : second + 1][::-1], *rows[second + 1 :]]
        text = rng.choice(
            [
                text[:place] + rng.choice(PIECES) + text[place + rng.choice([0, 1, 5]) :],
                text[:place] + rng.choice(PIECES) * rng.choice([2, 50, 3000]) + text[place:],
                text.replace(rng.choice(words), rng.choice(PIECES + words), rng.choice([1, 50])),
                "\n".join(rows[:first] + rows[second:]),
                "\n".join(rows[:second] + rows[first:]),
                "\n".join(swapped),
            ]
        )[:200_000]
    return text


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def open_document(rng):
    cell = '<table:table-cell table:number-columns-repeated="1" office:value-type="float" '
    cell += 'office:value="{}"/>'
    row = '<table:table-row table:number-rows-repeated="1">\n{}\n</table:table-row>'
    body = lines("", lambda i: row.format(cell.format(400 + i) + "\n" + cell.format(i)), 6)
    content = mutated(f'<table:table table:name="a">{body}</table:table>', rng)
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


def binary_workbook(rng):
    records = (struct.pack("<2BI2B2Id", 0, 4, i, 5, 16, i, 0, 1.5) for i in range(6))
    sheet = mutated(b"".join(records).decode("latin-1"), rng).encode("latin-1", "replace")
    return zipped({"xl/worksheets/sheet1.bin": sheet})


def too_slow(*_):
    raise KeyboardInterrupt(f"took more than {MOST_SECONDS} s")


def fault_of(paths, options):
    """What went wrong in a reading, other than a one-line refusal; None if nothing."""
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            describe(cs.read(paths, **options))
    except cs.InputError as error:
        return f"several lines: {str(error)[:60]!r}" if "\n" in str(error) else None
    except BaseException as error:  # A panic in Rust is no Exception.
        frames = [f for f in traceback.extract_tb(error.__traceback__) if "curvesift" in f.filename]
        return f"{type(error).__name__} at {Path(frames[-1].filename).name}:{frames[-1].lineno}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return None


def fuzz(ending, make):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    rng, seconds = random.Random(os.environ.get("SEED")), float(os.environ.get("SECONDS", 600))
    root, faults, count, start = Path(tempfile.mkdtemp()), set(), 0, time.process_time()
    (root / "lab.csv").write_text(LAB)
    while time.process_time() - start < seconds:
        folder, count = root / str(len(faults)), count + 1
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            path.unlink()
        kind = rng.random()
        for i in range(rng.choice([1, 1, 3])):
            (folder / f"S{i}{ending}").write_bytes(make(rng, kind))
        paths, options = [folder, root / "lab.csv"][: rng.choice([1, 2])], rng.choice(OPTIONS)
        if (fault := fault_of(paths, options)) and fault not in faults:
            faults.add(fault)
            print(f"{fault}: {' '.join(map(str, paths))} {options}", flush=True)
    print(f"{ending}: {count:,} readings in {seconds:.0f} s, {len(faults)} kinds of fault")


def text():
    fuzz(".csv", lambda rng, kind: mutated(TEXTS[int(kind * len(TEXTS))], rng).encode())


def jcamp():
    fuzz(
        ".jdx", lambda rng, _: mutated("".join(rng.sample(BLOCKS, rng.randint(1, 3))), rng).encode()
    )


def workbooks():
    fuzz(".ods", lambda rng, kind: (open_document if kind < 0.8 else binary_workbook)(rng))


if __name__ == "__main__":
    run([text, jcamp, workbooks])
