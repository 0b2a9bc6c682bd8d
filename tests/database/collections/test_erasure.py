"""After a rebuild that was waited for, a deleted point is in no file of the data folder."""

import pytest

from tests.rest import Api, clustered, eventually
from tests.serving import Server


def files_with(text, folder):
    found = []
    for path in folder.rglob("*"):
        try:
            found += [path.suffix] * (path.is_file() and text.encode() in path.read_bytes())
        except FileNotFoundError:  # a snapshot that has just been renamed
            return files_with(text, folder)
    return found


@pytest.mark.long
@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_deleted_point_is_in_no_file(tmp_path, workers):
    with (
        Server(tmp_path, "--workers", workers, "--snapshot-seconds=1") as server,
        Api(server) as api,
    ):
        docs = api.create(8)
        docs.put(clustered(500, 8), metadata=[{"text": "kept"}] * 500)
        secrets = [{"text": "secret diary"}, {"text": "secret diary" * 9000}]
        docs.put(clustered(2, 8), ["secret name", "other"], secrets)
        eventually(lambda: ".snapshot" in files_with("secret", server.data_dir))
        docs.call("delete", ids=["secret name", "other"])
        docs.call("rebuild", wait=True)
        assert files_with("secret", server.data_dir) == []
        assert files_with("kept", server.data_dir)
    assert files_with("secret", server.data_dir) == []
