"""Feed the table reader or the formula parser with mutated text. Anything but a result or an InputError is a fault."""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spatial_epi"], enable_loader_override=False):
    from spatial_epi.data import align, read_counts, read_values
    from spatial_epi.errors import InputError
    from spatial_epi.models.expressions import parse

FOLDER = tempfile.TemporaryDirectory()
EXAMPLES = {
    "tables": [
        "date,county,cases\n2024-01-06,A,5\n2024-01-13,A,<5\n2024-01-06,B,-99\n2024-01-13,Total,7\n",
        "Cases in 2024\n\ncounty;fips;1/6;1/13;1/20;1/27\nA;26000;1,5;2;3;4\nB;26001;3;4;;\nC;26003;;;5;9\nSource: x\n",
        "year,week,region,age,cases\n2025,52,A,0-4,1\n2025,52,A,5+,2\n2025,52,A,all,3\n2025,53,B,all,3\n",
        "season,week,A,B,C,sum_cases\n2023-24,52,1,2,3,6\n2023-24,1,2,5,3,10\n2023-24,2,4,1,9,14\n2023-24,3,1,1,1,3\n",
        "case_id,age,onset,reported,district\nC1,4,1 Jan 2024,2024-01-03,A\nC2,40,,2024-01-05,B\n",
        "period\tA\tB\n2024-01\t1\t2\nFeb 2024\t3\t1-4\n2024-03-01/2024-03-31\t5\t6\n",
        "day,cases,rate\n1,5,0.1\n2,6,0.25\n",
        "county,Jan-24,Feb-24,Mar-24,Apr-24\nA,100,101,102,\nB,,,,103\nC,50,51,52,53\n",
        "tract,population\n2600100,5\n2600300,7\n",
    ],
    "formulas": ["beta * s * i / (s + e + i)", "exp(-t / 7) ** 2 + max(a, 1e-3)", "1 / (1 + x^2) - sqrt(log(k))"],
}


def tables(content):
    path = Path(FOLDER.name, "table")
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        align(read_counts(path), ["26001", "26003"], [["A", "B"]])
    with contextlib.suppress(InputError):
        read_values(path, ["26001", "26003"], [["A", "B"]])


def formulas(content):
    with contextlib.suppress(InputError):
        parse(content.decode(errors="replace"))


if __name__ == "__main__":
    program, target, *options = sys.argv
    (corpus := Path(FOLDER.name, "corpus")).mkdir()
    for number, text in enumerate(EXAMPLES[target]):
        (corpus / str(number)).write_text(text)
    atheris.Setup([program, str(corpus), "-timeout=20", *options], {"tables": tables, "formulas": formulas}[target])
    atheris.Fuzz()
