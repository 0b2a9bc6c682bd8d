"""Points with several, sparse, multi and `uint8` vectors, or none, through both APIs."""

import pytest

from tests.rest import Remote, refusal

DOT = {"size": 2, "distance": "Dot"}
MULTI = DOT | {"multivector_config": {"comparator": "max_sim"}}
SPARSE = {"indices": [3, 9], "values": [0.5, 2]}


def holding(http, name, definition, vectors):
    """Writes the points 0, 1 and so on. Returns their vectors as they are read back."""
    path = f"/collections/{name}"
    http.put(path, json=definition).raise_for_status()
    points = [{"id": id, "vector": vector} for id, vector in enumerate(vectors)]
    http.put(f"{path}/points", json={"points": points}).raise_for_status()
    return vectors_of(http, name, True)


def vectors_of(http, name, with_vector):
    page = http.post(f"/collections/{name}/points/scroll", json={"with_vector": with_vector})
    return [point["vector"] for point in page.json()["result"]["points"]]


@pytest.mark.parametrize(
    ("definition", "vectors"),
    [
        ({}, [{}]),
        ({"vectors": DOT}, [[1, 2], {}]),
        (
            {"vectors": MULTI, "sparse_vectors": {"multi": {}}},
            [[[1, 2], [3, 4]], {"multi": SPARSE}],
        ),
        ({"vectors": DOT, "sparse_vectors": {"s": {}}}, [[1, 2], {"": [1, 2], "s": SPARSE}, {}]),
        ({"vectors": {"a": DOT, "m": MULTI}}, [{"a": [1, 2], "m": [[3, 4]]}, {"m": [[5, 6]]}]),
        ({"sparse_vectors": {"s": {"modifier": "idf"}}}, [{"s": {"indices": [], "values": []}}]),
    ],
)
def test_vectors_and_their_description_come_back_as_sent(http, name, definition, vectors):
    assert holding(http, name, definition, vectors) == vectors
    params = http.get(f"/collections/{name}").json()["result"]["config"]["params"]
    assert params.items() >= definition.items()


def test_a_batch_has_a_column_for_each_name_and_a_read_selects_names(http, name):
    holding(http, name, {"vectors": {"a": DOT, "m": MULTI}, "sparse_vectors": {"s": {}}}, [{}])
    unsorted = {"indices": [9, 3], "values": [2, 0.5]}
    columns = {"a": [[1, 2], [3, 4]], "m": [[[1, 1]], [5, 6]], "s": [SPARSE, unsorted]}
    batch = {"ids": [1, 2], "vectors": columns}
    http.put(f"/collections/{name}/points", json={"batch": batch}).raise_for_status()
    expected = [{}, {"m": [[1, 1]], "s": SPARSE}, {"m": [[5, 6]], "s": SPARSE}]
    assert vectors_of(http, name, ["m", "s"]) == expected


def test_uint8_cuts_numbers_to_bytes_and_does_not_normalise(http, name):
    vectors = {"size": 3, "distance": "Cosine", "datatype": "uint8"}
    assert holding(http, name, {"vectors": vectors}, [[300, 7.9, -2]]) == [[255, 7, 0]]


def test_a_lone_named_vector_is_the_unnamed_one_of_our_api(http, name):
    holding(http, name, {"vectors": {"text": DOT}}, [{"text": [1, 2]}])
    ours = Remote(http, name)
    assert ours.info()["dim"] == 2
    ours.call("insert", points=[{"id": 1, "vector": [3, 4]}])
    assert [point["vector"] for point in ours.call("get", ids=[0, 1])["points"]] == [[1, 2], [3, 4]]
    assert vectors_of(http, name, True) == [{"text": [1, 2]}, {"text": [3, 4]}]
    unnamed = {"points": [{"id": 2, "vector": [1, 2]}]}
    refused = http.put(f"/collections/{name}/points", json=unnamed)
    assert (refused.status_code, "no unnamed vector" in refused.text) == (400, True)


@pytest.mark.parametrize("route", ["insert", "vectors"])
@pytest.mark.parametrize("number", [0.5, -1, 256])
def test_our_api_writes_only_bytes_to_a_uint8_vector(http, name, route, number):
    holding(http, name, {"vectors": DOT | {"datatype": "uint8"}}, [[1, 2]])
    ours, points = Remote(http, name), [{"id": 0, "vector": [0, 255]}]
    status, _, message = refusal(
        ours.send(route, points=[*points, {"id": 1, "vector": [1, number]}])
    )
    assert (status, "points[1].vector" in message, "uint8" in message) == (422, True, True)
    assert vectors_of(http, name, True) == [[1, 2]]
    ours.call(route, points=points)
    assert vectors_of(http, name, True) == [[0, 255]]
