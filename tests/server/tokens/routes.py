"""Every route of the server, by what a token with a filter may get from it.

A new route must be entered here, with requests that would show it leaking. In them "NAME" is the
collection. The points 0 to 29 are the tenant's, and 30 to 89 are another's.
"""

import numpy as np

OWN, OTHER, NEW = 3, 33, 1000
VECTORS = np.random.default_rng(0).standard_normal((90, 4)).round(3)
VECTORS[[1, 31, 32]] = VECTORS[0] + [[0.001], [0.002], [0.003]]  # duplicates, across tenants too
V, V_OTHER = VECTORS[OWN].tolist(), VECTORS[OTHER].tolist()
SPARSE = {"indices": [1, 2, 9], "values": [1.0, 2.0, 0.5]}
A, B = {"tenant": "a"}, {"tenant": "b"}


def point(id):
    words = ["red fox", "red red hen", "blue fox"][id % 3] if id < 30 else "red secret"
    secret = {"secret": id} if id >= 30 else {}
    return {
        "id": id,
        "vector": VECTORS[id].tolist(),
        "vectors": {
            "sparse": {"indices": [id % 3 if id < 30 else 1, 9], "values": [1.0 + id, 1.0]},
            **({"multi": VECTORS[id].reshape(2, 2).tolist()} if id % 2 else {}),
        },
        "metadata": (A if id < 30 else B)
        | {"body": words, "n": id, "next": (id + 28) % 90, "kind": id % 4, **secret},
    }


C, Q, P = "/v1/collections/{name}", "/collections/{name}", "/collections/{name}/points"
OF_B = {"must": [{"key": "tenant", "match": {"value": "b"}}]}
NOT_OF_A = {"must_not": [{"key": "tenant", "match": {"value": "a"}}]}
FROM = {"lookup_from": {"collection": "NAME"}}
GROUPED = {"group_by": "next", "limit": 50, "with_lookup": "NAME"}

QUERIES = [
    {"vector": V_OTHER, "k": 50},
    {"vector": V_OTHER, "exact": True, "offset": 25, "include": ["metadata", "vector"]},
    {"vector": V, "filter": B},
    {"vector": V, "filter": {"$or": [B, {"n": 1}, {"$id": {"$in": [OTHER]}}]}},
    {"id": OWN},
    {"id": OTHER},
    {"like": [OWN, OTHER]},
    {"like": [OWN], "unlike": [OTHER]},
    {"like": [OWN], "unlike": [4]},
    {"text": {"body": "red secret fox"}, "k": 50},
    {"vector": SPARSE, "using": "sparse", "k": 50},
    {"vector": [[1, 0]], "using": "multi", "k": 50},
    {"searches": [{"vector": V_OTHER}, {"text": {"body": "secret hen"}}], "fusion": "dbsf"},
    {"searches": [{"id": OTHER}]},
    {"vector": V_OTHER, "rescore": {"vector": [[1, 0]], "using": "multi"}},
    {"vector": V_OTHER, "group_by": "tenant", "group_size": 3},
    {"vector": V_OTHER, "diversity": 0.5},
    {"direction": V_OTHER, "k": 50},
]
POINT_QUERIES = [
    {"limit": 50},
    {"query": V_OTHER, "limit": 50, "with_payload": True},
    {"query": V, "filter": NOT_OF_A},
    {"query": OTHER},
    {"query": OTHER, **FROM},
    {"query": OWN, **FROM},
    {"query": SPARSE, "using": "sparse"},
    {"query": SPARSE, "using": "sparse", "params": {"idf": {"corpus": OF_B}}},
    {"query": {"text": "red secret"}, "using": "body"},
    {"query": {"order_by": {"key": "n", "direction": "desc"}}},
    {"query": {"sample": "random"}, "filter": OF_B},
    {"query": {"nearest": V_OTHER, "mmr": {}}},
    {"query": {"recommend": {"positive": [OWN], "strategy": "best_score"}}, "limit": 50},
    {"query": {"context": {"positive": OWN, "negative": OTHER}}},
    {"query": {"formula": "n"}, "prefetch": {"query": V_OTHER, "limit": 50}},
    {"query": {"fusion": "rrf"}, "prefetch": [{"query": V_OTHER}, {"filter": OF_B}]},
]
SEARCHES = [{"vector": V_OTHER, "limit": 50}]
RECOMMENDS = [{"positive": [OWN], "limit": 50}, {"positive": [OWN], "negative": [OTHER], **FROM}]
DISCOVERIES = [{"target": OWN, "limit": 50}, {"target": OTHER}]

# Each answers as it would if the collection had only the tenant's points.
READS = {
    f"GET {C}": [None],
    f"GET {C}/fields": [None],
    f"POST {C}/count": [{}, {"filter": B}, {"filter": {"$not": A}}],
    f"POST {C}/get": [{"ids": [OWN, OTHER, NEW]}],
    f"POST {C}/scroll": [
        {},
        {"limit": 30},
        {"after": "29", "limit": 2},
        {"order_by": {"field": "n", "descending": True}, "limit": 5},
    ],
    f"POST {C}/facets": [{"field": "tenant"}, {"field": "secret"}, {"field": "kind", "limit": 1}],
    f"POST {C}/query": QUERIES,
    f"POST {C}/query/batch": [
        {"vectors": [V, V_OTHER], "k": 50},
        {"ids": [OWN, 4]},
        {"ids": [OWN, OTHER]},
        {"queries": [{"vector": V_OTHER}, {"text": {"body": "red"}}]},
    ],
    f"POST {C}/near": [{"vector": V, "radius": 0.01}, {"vector": V_OTHER, "radius": 0.01}],
    f"POST {C}/duplicates": [{"radius": 0.1}, {"radius": 0.1, "groups": True}],
    f"POST {C}/evaluate": [{}, {"vectors": [V_OTHER], "k": 50}],
    f"POST {C}/fit": [{"field": "n"}, {"field": "n", "sparse": True}, {"field": "secret"}],
    f"GET {Q}": [None],
    f"GET {Q}/exists": [None],
    f"POST {Q}/facet": [{"key": "tenant"}, {"key": "secret"}],
    f"GET {P}/{{id}}": [OWN, OTHER],
    f"POST {P}": [{"ids": [OWN, OTHER], "with_vector": True}],
    f"POST {P}/count": [{}, {"filter": OF_B}],
    f"POST {P}/scroll": [{"limit": 30}, {"offset": OTHER}, {"order_by": "secret"}],
    f"POST {P}/query": POINT_QUERIES,
    f"POST {P}/query/batch": [{"searches": POINT_QUERIES[:3]}],
    f"POST {P}/query/groups": [{"query": V_OTHER, **GROUPED}],
    f"POST {P}/search": SEARCHES,
    f"POST {P}/search/batch": [{"searches": SEARCHES}],
    f"POST {P}/search/groups": [{"vector": V_OTHER, **GROUPED}],
    f"POST {P}/search/matrix/pairs": [{"sample": 90}],
    f"POST {P}/search/matrix/offsets": [{"sample": 90}],
    f"POST {P}/recommend": RECOMMENDS,
    f"POST {P}/recommend/batch": [{"searches": [each]} for each in RECOMMENDS],
    f"POST {P}/recommend/groups": [each | GROUPED for each in RECOMMENDS],
    f"POST {P}/discover": DISCOVERIES,
    f"POST {P}/discover/batch": [{"searches": [each]} for each in DISCOVERIES],
}


def put(id, metadata, key="metadata", **more):
    return {
        "points": [{"id": NEW + 1, "vector": V, key: A}, {"id": id, "vector": V, key: metadata}]
    } | more


def revectored(id, **more):
    return {"points": [{"id": OWN, "vector": V_OTHER}, {"id": id, "vector": V}], **more}


MIXED = [OWN, OTHER]
FIRST = {"kind": 0}  # a filter that points of both tenants pass
Q_FIRST = {"filter": {"must": [{"key": "kind", "match": {"value": 0}}]}}
LEAVING = [B, {}, {"tenant": None}, {"tenant": ["a", "b"]}]

# Requests that must be refused whole, and then some that must change only the tenant's points.
WRITES = {
    f"POST {C}/insert": (
        [put(OTHER, A), put(OTHER, B), *(put(id, m) for id in (OWN, NEW) for m in LEAVING)],
        [put(NEW, A), put(OWN, {"tenant": ["a"]})],
    ),
    f"POST {C}/vectors": ([revectored(OTHER)], [revectored(NEW)]),
    f"POST {C}/delete": ([{"ids": MIXED}], [{"ids": [OWN, NEW]}, {"filter": FIRST}]),
    f"POST {C}/metadata": (
        [
            {"ids": MIXED, "set": A},
            {"ids": [OWN], "unset": ["tenant"]},
            {"filter": FIRST, "set": B},
            *({"ids": [OWN], "replace": metadata} for metadata in LEAVING),
        ],
        [{"filter": FIRST, "set": A | {"seen": True}}, {"ids": [OWN], "replace": A}],
    ),
    f"PUT {P}": (
        [
            put(NEW, B, "payload"),
            put(OTHER, A, "payload"),
            put(OTHER, A, "payload", update_filter=OF_B),
            put(OTHER, A, "payload", update_filter={"must": [{"has_id": [OWN]}]}),
            put(OTHER, A, "payload", update_mode="insert_only"),
            put(OTHER, A, "payload", update_mode="update_only"),
            {"batch": {"ids": [NEW], "vectors": [V]}},
        ],
        [put(NEW, A, "payload"), put(OWN, A, "payload", update_mode="update_only")],
    ),
    f"PUT {P}/vectors": (
        [revectored(OTHER), revectored(OTHER, update_filter=OF_B)],
        [revectored(4, update_filter=Q_FIRST["filter"])],
    ),
    f"POST {P}/vectors/delete": (
        [{"points": MIXED, "vector": ["sparse"]}],
        [Q_FIRST | {"vector": ["sparse"]}],
    ),
    f"POST {P}/delete": ([{"points": MIXED}], [{"filter": {"must": [{"has_id": MIXED}]}}]),
    f"POST {P}/payload": (
        [
            {"points": MIXED, "payload": A},
            Q_FIRST | {"payload": B},
            {"points": [OWN], "payload": {"x": 1}, "key": "tenant"},
        ],
        [Q_FIRST | {"payload": A | {"seen": True}}],
    ),
    f"PUT {P}/payload": (
        [{"points": MIXED, "payload": A}, {"points": [OWN], "payload": {"n": 1}}],
        [Q_FIRST | {"payload": A}],
    ),
    f"POST {P}/payload/delete": (
        [{"points": MIXED, "keys": ["n"]}, Q_FIRST | {"keys": ["tenant"]}],
        [Q_FIRST | {"keys": ["n"]}],
    ),
    f"POST {P}/payload/clear": ([{"points": [OTHER]}, {"points": [OWN]}, Q_FIRST], []),
    f"POST {P}/batch": (
        [
            {"operations": [{"upsert": put(OTHER, A, "payload")}]},
            {"operations": [{"delete": {"filter": OF_B}}, {"delete": {"points": [OTHER]}}]},
        ],
        [{"operations": [{"upsert": put(NEW, A, "payload")}, {"delete": Q_FIRST}]}],
    ),
}

# Refused to a token with a filter, and open to one that may write the whole collection.
FIELD_SETTINGS = {
    f"PUT {C}/text/{{field:path}}": {"fold_accents": True},
    f"PUT {Q}/index": {"field_name": "kind", "field_schema": "integer"},
    f"DELETE {Q}/index/{{field:path}}": None,
}

# Refused to every token that lists its collections. In this order, each succeeds with the key.
MANAGING = {
    "GET /metrics": None,
    "GET /telemetry": None,
    "POST /v1/aliases": {"set": {"NAME-alias": "NAME"}},
    "POST /collections/aliases": {"actions": [{"delete_alias": {"alias_name": "NAME-alias"}}]},
    f"POST {C}/rebuild": {},
    f"POST {C}/tune": {"vectors": VECTORS.tolist()},
    f"DELETE {C}/tune": None,
    f"PUT {C}/expiry": {"field": "until"},
    f"DELETE {C}/expiry": None,
    f"PATCH {Q}": {"metadata": {"owner": "a"}},
    f"DELETE {C}/vectors/{{vector:path}}": None,
    f"PUT {C}/vectors/{{vector:path}}": {"dim": 2},
    f"DELETE {Q}/vectors/{{vector}}": None,
    f"PUT {Q}/vectors/{{vector}}": {"dense": {"size": 2, "distance": "Dot"}},
    f"DELETE {C}/vector": None,
    f"DELETE {C}": None,
    "POST /v1/collections": {"name": "NAME", "dim": 1},
    f"DELETE {Q}": None,
    f"PUT {Q}": {"vectors": {"size": 1, "distance": "Dot"}},
}

# For the write key alone.
BACKUPS = {
    "GET /v1/backup": None,
    "POST /v1/restore": None,
    f"PUT {Q}/snapshots/recover": {"location": "NAME"},
    f"POST {Q}/snapshots/upload": None,
    **{f"{how} {of}/snapshots": None for how in ("GET", "POST") for of in (Q, "")},
    **{f"{how} {of}/snapshots/{{snapshot}}": None for how in ("GET", "DELETE") for of in (Q, "")},
}

# They show only the token's own collections and aliases.
LISTINGS = ["GET /v1/collections", "GET /collections", "GET /v1/aliases", "GET /aliases"]
LISTINGS.append(f"GET {Q}/aliases")

# They are about no collection, and open to every token.
MODELS = ["GET /v1/models", "GET /v1/models/{model:path}"]

# They need no key, and hold no data.
PUBLIC = """/ /healthz /readyz /livez /openapi.json /docs /docs/ /console /console/
    /console/{name:path}"""
