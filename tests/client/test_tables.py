"""A table as the metadata of `insert`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest


def test_a_dataframe_goes_by_position_and_keeps_each_columns_type(either, name):
    columns = {
        "big": [2**62 + 1, 2],
        "narrow": np.array([0.1, np.nan], np.float32),
        "masked": pd.array([0.1, None], "Float32"),
        "count": pd.array([1, None], "Int64"),
        "flag": pd.array([True, None], "boolean"),
        "text": pd.array(["é", None], "string"),
        "kind": pd.Categorical(["a", None]),
        "when": pd.to_datetime(["2024-05-06T07:08:09Z", None]),
        "tags": [np.array(["x", "y"]), []],
        7: [{"a": 1}, pd.NA],
    }
    either.create_collection(name, 2)
    frame = pd.DataFrame(columns).set_axis([9, 3])
    either.insert(name, frame.index, pd.DataFrame(np.eye(2)), frame)
    first, second = either.get(name, [9, 3]).metadata
    assert first == {
        "big": 2**62 + 1,
        "narrow": 0.1,
        "masked": 0.1,
        "count": 1,
        "flag": True,
        "text": "é",
        "kind": "a",
        "when": "2024-05-06T07:08:09+00:00",
        "tags": ["x", "y"],
        "7": {"a": 1},
    }
    assert (type(first["count"]), type(first["flag"])) == (int, bool)
    assert second == dict.fromkeys(first) | {"big": 2, "tags": []}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (pa.table({"a": [1, None]}), [{"a": 1}, {"a": None}]),
        (pd.Series([{"a": 1}, None]), [{"a": 1}, {}]),
        (pd.DataFrame(index=[0, 1]), [{}, {}]),
    ],
)
def test_other_tables(either, name, table, expected):
    either.create_collection(name, 2)
    either.insert(name, [0, 1], np.eye(2), table)
    assert either.get(name, [0, 1]).metadata == expected


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (pd.DataFrame([[1, 2]], columns=[7, "7"]), "2 columns that are called '7'"),
        (pd.DataFrame({("a", "b"): [1]}), "one level of names"),
        (pd.DataFrame({"a": [1, 2]}), "1 ids and 2 items"),
    ],
)
def test_a_table_that_would_lose_something_is_refused(either, frame, reason):
    with pytest.raises(ValueError, match=reason):
        either.insert("unused", [0], [[1]], frame)
