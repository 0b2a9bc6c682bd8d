"""`fuzzy` and `highlight`, in each kind of client."""


def test_a_hit_has_the_places_of_the_words_that_were_found(either, name):
    either.create_collection(name, dim=1)
    either.insert(name, ["a", "b"], [[1], [1]], [{"f": "🔒 Permission is denied"}, {"f": "open"}])
    asked = {"text": {"f": "permision denied"}}
    [hit] = either.query(name, **asked, fuzzy=True, highlight=True)
    assert hit.highlights == {"f": [[2, 12], [16, 22]]}
    [[hit]] = either.query_batch(name, queries=[asked], highlight=True)
    assert hit.highlights == {"f": [[16, 22]]}
    assert either.query(name, **asked)[0].highlights is None
