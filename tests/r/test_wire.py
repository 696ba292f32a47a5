"""The bridge's Python side, which needs no R."""

import numpy as np
import pytest

from structdca.r.encode import encode
from structdca.r.entry import PROTOCOL, handle, receive
from structdca.r.messages import in_r_terms
from structdca.r.wire import pack, unpack


def test_the_bytes_are_those_of_r(r):
    value = 'list(a = c(1.5, NA), b = matrix(1:6, 2), c = "\\u00e9")'
    code = f"cat(format(serialize({value}, NULL, xdr = FALSE, version = 2)))"
    message = bytes.fromhex(r.run("Rscript", "-e", code))
    value = receive(message, None)
    assert np.isnan(value["a"][1]) and value["b"].tolist() == [[1, 3, 5], [2, 4, 6]] and value["c"] == "é"
    assert b"".join(pack(unpack(message)))[14:] == message[14:]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("X's column at position 0 (0-based) is bad.", "x's column at position 1 is bad."),
        ("X lacks 'X', 'tol=' and \"it's None\".", "x lacks 'X', 'tol=' and \"it's None\"."),
        ("Cannot read data/None/X.csv or X.csv.", "Cannot read data/None/X.csv or X.csv."),
        ("Raise tol=, or pass center=(1, 2).", "Raise `tol`, or pass center = c(1, 2)."),
        ("Use columns={'depth': ...}.", "Use columns = list(depth = ...)."),
    ],
)
def test_messages_change_and_the_users_text_does_not(message, expected):
    assert in_r_terms(message) == expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"protocol": PROTOCOL + 1}, "same source"),
        ({"name": "import_module"}, "no function"),
        ({}, "argument"),
    ],
)
def test_a_bad_request_gets_a_reply(changes, expected):
    request = {"protocol": PROTOCOL, "name": "fit", "target": None, "positional": [], "named": {}}
    request |= {"scratch": None, "largest": 0, **changes}
    error = unpack(handle(b"".join(pack(encode(request))), None)).values[0]
    assert expected in error.values[0].values[0]
