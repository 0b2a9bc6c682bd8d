"""`--embed` loads, and follows, a table that has text and no vectors."""

from orthoplex.client import Client, NotFoundError
from tests.database.models.conftest import flags_for
from tests.database.models.endpoint import Endpoint, vector_of
from tests.ingest.postgres.conftest import eventually
from tests.serving import Server

EMBED = "--embed", "words", "--embed-field"


def test_the_vectors_follow_the_text(sql, load, follow, name, tmp_path):
    sql("CREATE TABLE t (id int PRIMARY KEY, body text, sizes real[])")
    sql("INSERT INTO t VALUES (1, 'fox', '{1, 2}'), (2, NULL, NULL), (3, 'hen', NULL)")

    def in_step():
        rows = sql("SELECT id::text, body FROM t")
        eventually(vectors, {id: body and vector_of(body).tolist() for id, body in rows})

    def vectors():
        try:
            return {p.id: None if p.vector is None else p.vector.tolist() for p in db.points(name)}
        except NotFoundError:
            return None

    with (
        Endpoint() as endpoint,
        Server(tmp_path / "data", *flags_for(endpoint)) as server,
        Client(server.url) as db,
    ):
        flags = "--table", "t", "--url", server.url, *EMBED
        assert "which has 'body', 'sizes'" in load(*flags, "text").err
        assert load(*flags, "body", "--dry-run").status == 0
        assert vectors() is None
        assert load(*flags, "body", "--json").json["stored"] == 3
        in_step()
        endpoint.taken()
        follower = follow(*EMBED, "body", "--prune", table="t", server=server)
        sql("UPDATE t SET body = 'owl' WHERE id = 2; DELETE FROM t WHERE id = 3")
        in_step()
        follower.kill()
        sql("UPDATE t SET body = NULL WHERE id = 2")
        follower = follow(*EMBED, "body", table="t", server=server)
        in_step()
        follower.kill()
        assert endpoint.taken() == ["owl"]
