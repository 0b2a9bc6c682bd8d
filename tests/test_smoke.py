"""One pass through all that rests on a dependency, against real servers.

`scripts/test --lowest` runs this on the lowest versions allowed, where only pytest and Postgres
are installed beside them. So it imports no other test tool.
"""

import asyncio
import gzip
import json
import subprocess
import zipfile

import h5py
import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from orthoplex.client import AsyncClient, Client, InvalidRequestError
from orthoplex.storage.location import Location
from tests.serving import ORTHOPLEX, PATIENCE, Server, database_url

COUNT, DIM = 300, 8  # enough points for Postgres's bulk path
VECTORS = np.random.default_rng(0).normal(size=(COUNT, DIM)).astype("f4")
IDS = [f"{row:03}" for row in range(COUNT)]
METADATA = [{"shelf": row % 3, "tag": {"name": "é"}} for row in range(COUNT)]
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def nearest(row, k, among=range(COUNT)):
    ranked = sorted(among, key=lambda other: np.linalg.norm(VECTORS[other] - VECTORS[row]))
    return ranked[:k]


def orthoplex(*words):
    command = [ORTHOPLEX, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_holds_the_points(client, name, metadata=METADATA):
    page = client.scroll(name, limit=COUNT + 1)
    assert (page.ids, page.metadata) == (IDS, metadata)
    assert np.array_equal(page.vectors, VECTORS)


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def filled(request, tmp_path_factory):
    """A server whose collection "items" holds the points."""
    folder = tmp_path_factory.mktemp("smoke")
    url = request.getfixturevalue("postgres").new_database() if request.param != "sqlite" else None
    location = Location.of(url, folder)
    with Server(folder, location=location) as server, Client(server.url, retries=0) as client:
        client.create_collection("items", DIM, "l2")
        client.insert("items", IDS, VECTORS, METADATA)
        server.client, server.location = client, location
        yield server
    assert (server.process.returncode, "Traceback" in server.output) == (0, False), server.output


@pytest.fixture
def http(filled):
    with httpx.Client(base_url=filled.url, trust_env=False, timeout=PATIENCE) as http:
        yield http


def test_the_clients(filled):
    async def count():
        async with AsyncClient(filled.url) as client:
            await client.insert("items", IDS[:2], VECTORS[:2], METADATA[:2])
            return await client.count("items", filter={"shelf": {"$gte": 1}, "tag.name": "é"})

    client = filled.client
    assert asyncio.run(count()) == 200
    found = client.query("items", VECTORS[0], k=3, exact=True, filter={"shelf": 1})
    assert found.ids == [IDS[row] for row in nearest(0, 3, range(1, COUNT, 3))]
    assert [found.ids for found in client.query_batch("items", VECTORS[:2], k=1)] == [
        ["000"],
        ["001"],
    ]
    client.insert("items", ["extra"], VECTORS[:1])
    assert client.edit_metadata("items", ["extra"], set={"big": 2**70}).count == 1
    assert client.delete("items", filter={"big": 2**70}).count == 1
    client.rebuild("items", index={"tables": 4}, wait=True)
    assert_holds_the_points(client, "items")
    with pytest.raises(InvalidRequestError, match="recall"):
        client.query("items", VECTORS[0], recall=2)


def test_the_qdrant_routes(http):
    def result(method, path, **body):
        response = http.request(method, f"/collections/songs{path}", json=body)
        assert response.status_code == 200, response.text
        return response.json()["result"]

    result("PUT", "", vectors={"size": DIM, "distance": "Euclid"})
    titles = ["Blue Moon", "Red Sun"]
    points = [
        {"id": row, "vector": VECTORS[row].tolist(), "payload": {"title": titles[row % 2]}}
        for row in range(20)
    ]
    result("PUT", "/points", points=points)
    moons = {"must": [{"key": "title", "match": {"text": "Moon"}}]}
    found = result("POST", "/points/query", query=VECTORS[1].tolist(), filter=moons, limit=3)
    assert [point["id"] for point in found["points"]] == nearest(1, 3, range(0, 20, 2))
    assert result("DELETE", "") is True


def test_the_metrics_and_the_pages(http):
    assert 'collection="items"' in http.get("/metrics").text
    assert any(path.endswith("/query") for path in http.get("/openapi.json").json()["paths"])
    assert "swagger" in http.get("/docs").text


@pytest.mark.long
def test_ingest_and_export(filled, tmp_path):
    client, url = filled.client, f"--url={filled.url}"
    columns = {"id": IDS, "vector": list(VECTORS), "metadata": METADATA}
    pq.write_table(pa.table(columns), tmp_path / "in.parquet")
    orthoplex("ingest", tmp_path / "in.parquet", "--collection=parquet", "--metric=l2", url)
    assert_holds_the_points(client, "parquet")

    orthoplex("export", tmp_path / "out.parquet", "--collection=items", url)
    written = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert (written["id"], written["vector"]) == (IDS, VECTORS.tolist())
    assert list(map(json.loads, written["metadata"])) == METADATA

    with h5py.File(tmp_path / "in.hdf5", "w") as file:
        file["train"] = VECTORS
    orthoplex("ingest", tmp_path / "in.hdf5", "--collection=hdf5", "--metric=l2", url)
    assert np.array_equal(client.get("hdf5", range(COUNT)).vectors, VECTORS)
    assert "hdf5" in orthoplex("collections", url)


def test_text_and_workbooks(tmp_path):
    (tmp_path / "in.csv.gz").write_bytes(gzip.compress("id,x,y\né,0.5,2\n".encode("utf-16")))
    cells = '<c t="str"><v>é</v></c><c><v>0.5</v></c><c><v>2</v></c>'
    sheet = '<sheet name="s" r:id="s"/>'
    with zipfile.ZipFile(tmp_path / "in.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", f"<workbook><sheets>{sheet}</sheets></workbook>")
        for folder, kind, target in (
            ("", "officeDocument", "xl/workbook"),
            ("xl/", "worksheet", "worksheets/s"),
        ):
            link = f'<Relationship Id="s" Type="{OFFICE}/{kind}" Target="{target}.xml"/>'
            part = f"{folder}_rels/{folder and 'workbook.xml'}.rels"
            book.writestr(part, f"<Relationships>{link}</Relationships>")
        rows = f"<sheetData><row>{cells}</row></sheetData>"
        book.writestr("xl/worksheets/s.xml", f"<worksheet>{rows}</worksheet>")
    for file in ("in.csv.gz", "in.xlsx"):
        shown = orthoplex("ingest", tmp_path / file, "--collection=c", "--dry-run", "--json")
        assert [(p["id"], p["vector"]) for p in json.loads(shown)["points"]] == [("é", [0.5, 2])]


@pytest.mark.long
def test_backup_and_restore(filled, tmp_path):
    file, database = tmp_path / "items.backup", f"--database={database_url(filled.location)}"
    orthoplex("backup", file, database, "--collection=items")
    filled.client.drop_collection("items")
    orthoplex("restore", file, database)
    filled.restart()
    with Client(filled.url) as client:
        assert_holds_the_points(client, "items")


@pytest.mark.long
def test_shards(tmp_path):
    with Server(tmp_path, "--dask=local", "--shards=1") as server, Client(server.url) as client:
        client.create_collection("items", DIM, "l2")
        client.insert("items", IDS, VECTORS)
        found = client.query("items", VECTORS[0], k=3, exact=True)
        assert found.ids == [IDS[row] for row in nearest(0, 3)]
