"""Which columns become the id and the vector."""

import pytest

from orthoplex.ingest.files.table import FileError

from ..samples import POINTS, jsonl, list_rows, read, table, wide_rows


@pytest.mark.parametrize(
    "header",
    [
        ("ID", "Embedding"),
        ("_id", "VALUES"),
        ("uuid", "emb"),
        ("doc_id", "text_embedding"),
        ("productId", "ada_v2"),
        ("Word", "Vector"),
    ],
)
def test_columns_are_found_by_name_and_type(tmp_path, header):
    assert read(tmp_path / "a.csv", table(list_rows(header=header))) == POINTS


@pytest.mark.parametrize("name", ["{}", "V{}", "emb[{}]", "feature {:03}"])
def test_one_column_a_dimension(tmp_path, name):
    assert read(tmp_path / "a.csv", table(wide_rows(name.format))) == POINTS


def test_a_key_that_repeats_is_not_the_id(tmp_path):
    records = [{"doc_id": "d", "vector": [1]}, {"doc_id": "d", "vector": [2]}]
    assert read(tmp_path / "a.jsonl", jsonl(records)) == [
        ("0", [1], {"doc_id": "d"}),
        ("1", [2], {"doc_id": "d"}),
    ]


def test_a_short_list_does_not_beat_a_column_a_dimension(tmp_path):
    text = table([["id", "ratings", "e0", "e1", "e2"], ["a", "[4, 5]", 0.5, 1, 2]])
    assert read(tmp_path / "a.csv", text) == [("a", [0.5, 1, 2], {"ratings": [4, 5]})]


def test_coordinates_and_plain_measurements(tmp_path):
    assert read(tmp_path / "a.csv", "id,x,y,year\na,1.5,2,1990\n") == [
        ("a", [1.5, 2], {"year": 1990})
    ]
    assert read(tmp_path / "a.csv", "id,length,width\na,1.5,2\n") == [("a", [1.5, 2], {})]


TWO = jsonl([{"id": "a", "sku": "s", "image": [1, 2], "text": [3, 4], "p": 5, "q": 6, "r": 7}])


@pytest.mark.parametrize(
    ("overrides", "id", "vector", "kept"),
    [
        ({"vector_column": "TEXT"}, "a", [3, 4], "sku image p q r"),
        ({"vector_column": "p:r", "id_column": "Sku"}, "s", [5, 6, 7], "id image text"),
        ({"vector_column": "r,p", "row_numbers": True}, "0", [7, 5], "id sku image text q"),
        ({"skip_columns": ["text", "Q"]}, "a", [1, 2], "sku p r"),
    ],
)
def test_flags_override(tmp_path, overrides, id, vector, kept):
    [point] = read(tmp_path / "a.jsonl", TWO, **overrides)
    assert (point[0], point[1], list(point[2])) == (id, vector, kept.split())


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (TWO, {}, "any of 'image', 'text' could be the vector. Choose with --vector-column"),
        (TWO, {"vector_column": "nope"}, "--vector-column 'nope' is not one of the columns: 'id'"),
        ('user_id,item_id,vector\n1,2,"[1, 2]"\n', {}, "'user_id', 'item_id' could be the id"),
        ("id,title,year,price\na,x,1990,2.5\n", {}, "no column holds vectors; there are 'title'"),
        ("id,d0,d1,d3\na,1.5,2,3\n", {}, "no number 2 before 'd3'"),
        ("a0,a1,b0,b1\n1.5,2,3,4\n", {}, "any of 'a0:a1', 'b0:b1' could be the vector"),
        ("id,x,x\na,1.5,2\n", {}, "line 1: the header names 'x' 2 times"),
    ],
)
def test_what_is_ambiguous_is_not_guessed(tmp_path, text, overrides, message):
    with pytest.raises(FileError) as raised:
        read(tmp_path / "data", text, **overrides)
    assert str(raised.value).startswith("data: ")
    assert message in str(raised.value)


def test_the_header_can_be_stated_or_denied(tmp_path):
    assert read(tmp_path / "a.csv", "0,1,2\n5,5,5\n", header=True) == [("0", [5, 5, 5], {})]
    assert [v for _, v, _ in read(tmp_path / "a.csv", "0,1,2\n5,5,5\n", header=False)] == [
        [0, 1, 2],
        [5, 5, 5],
    ]
