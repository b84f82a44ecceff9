"""rsrpa qcschema."""

import json
from argparse import Namespace

from ..files.schema import parse_json
from ..qcschema import compute
from ..text import read_text
from .report import Report


def run(arguments: Namespace) -> Report:
    return Report(json.loads(compute(parse_json(read_text(arguments.file))).serialize("json")), [])
