"""The tables of `routes`, with every gRPC method added. A request is its message's fields."""

from qdrant_client import models
from qdrant_client.conversions.conversion import RestToGrpc

from tests.server.grpc.calling import METHODS
from tests.server.tokens import routes
from tests.server.tokens.routes import MIXED, NEW, OF_B, OTHER, OWN, Q_FIRST, V_OTHER, A, B, V

payload = RestToGrpc.convert_payload


def points(**requests):
    return {f"RPC Points/{method}/{{name}}": each for method, each in requests.items()}


def collections(**requests):
    return {f"RPC Collections/{method}/{{name}}": each for method, each in requests.items()}


def query(body):
    request = RestToGrpc.convert_query_request(models.QueryRequest(**body), "NAME")
    return {field.name: value for field, value in request.ListFields()}


def ids(*numbers):
    return [{"num": number} for number in numbers]


def chosen(numbers):
    return {"points": {"ids": ids(*numbers)}}


def filter(body):
    return RestToGrpc.convert_filter(models.Filter(**body))


def dense(numbers):
    return {"vector": {"dense": {"data": numbers}}}


def put(id, metadata, **more):
    pairs = (NEW + 1, A), (id, metadata)
    given = [{"id": {"num": id}, "vectors": dense(V), "payload": payload(m)} for id, m in pairs]
    return {"points": given, **more}


def revectored(id, **more):
    pairs = (OWN, V_OTHER), (id, V)
    return {"points": [{"id": {"num": id}, "vectors": dense(v)} for id, v in pairs], **more}


def edit(selector, **more):
    return {"points_selector": selector, **more}


ON = {"enable": True}
IN_B, FIRST = {"filter": filter(OF_B)}, {"filter": filter(Q_FIRST["filter"])}
FROM = {"limit": 50, "lookup_from": {"collection_name": "NAME"}}
GROUPED = {"group_by": "next", "group_size": 3, "limit": 50, "with_lookup": {"collection": "NAME"}}
QUERIES = [*map(query, routes.POINT_QUERIES)]
SEARCH = {"vector": V_OTHER, "limit": 50, "with_payload": ON, "with_vectors": ON}
RECOMMENDS = [
    {"positive": ids(OWN), **FROM},
    {"positive": ids(OWN), "negative": ids(OTHER), **FROM},
]
DISCOVERIES = [{"target": {"single": {"id": id}}, **FROM} for id in ids(OWN, OTHER)]
SPARSE = {"names": ["sparse"]}

READS = (
    routes.READS
    | collections(Get=[{}], CollectionExists=[{}])
    | points(
        Get=[{"ids": ids(OWN, OTHER), "with_vectors": ON}],
        Count=[{}, IN_B],
        Facet=[{"key": "tenant"}, {"key": "secret"}],
        Scroll=[{"limit": 30}, {"offset": {"num": OTHER}}, {"order_by": {"key": "secret"}}],
        Query=QUERIES,
        QueryBatch=[{"query_points": QUERIES[:3]}],
        QueryGroups=[{"query": {"nearest": {"dense": {"data": V_OTHER}}}, **GROUPED}],
        Search=[SEARCH],
        SearchBatch=[{"search_points": [SEARCH]}],
        SearchGroups=[SEARCH | GROUPED],
        SearchMatrixPairs=[{"sample": 90}],
        SearchMatrixOffsets=[{"sample": 90}],
        Recommend=RECOMMENDS,
        RecommendBatch=[{"recommend_points": [each]} for each in RECOMMENDS],
        RecommendGroups=[each | GROUPED for each in RECOMMENDS],
        Discover=DISCOVERIES,
        DiscoverBatch=[{"discover_points": [each]} for each in DISCOVERIES],
    )
)

WRITES = routes.WRITES | points(
    Upsert=(
        [
            put(NEW, B),
            put(OTHER, A),
            put(OTHER, A, update_filter=filter(OF_B)),
            put(OTHER, A, update_mode="InsertOnly"),
        ],
        [put(NEW, A), put(OWN, A, update_mode="UpdateOnly")],
    ),
    UpdateVectors=([revectored(OTHER)], [revectored(4, update_filter=FIRST["filter"])]),
    DeleteVectors=([edit(chosen(MIXED), vectors=SPARSE)], [edit(FIRST, vectors=SPARSE)]),
    Delete=([{"points": chosen(MIXED)}], [{"points": FIRST}]),
    SetPayload=(
        [edit(chosen(MIXED), payload=payload(A)), edit(FIRST, payload=payload(B))],
        [edit(FIRST, payload=payload({"seen": True}))],
    ),
    OverwritePayload=(
        [edit(chosen(MIXED), payload=payload(A)), edit(chosen([OWN]))],
        [edit(FIRST, payload=payload(A))],
    ),
    DeletePayload=(
        [edit(chosen(MIXED), keys=["n"]), edit(FIRST, keys=["tenant"])],
        [edit(FIRST, keys=["n"])],
    ),
    ClearPayload=([{"points": each} for each in (chosen([OTHER]), chosen([OWN]), FIRST)], []),
    UpdateBatch=(
        [
            {"operations": [{"upsert": put(OTHER, A)}]},
            {"operations": [{"delete_deprecated": IN_B}, {"delete_deprecated": chosen([OTHER])}]},
        ],
        [{"operations": [{"upsert": put(NEW, A)}, {"delete_points": {"points": FIRST}}]}],
    ),
)

FIELD_SETTINGS = routes.FIELD_SETTINGS | points(
    CreateFieldIndex={"field_name": "kind", "field_type": "FieldTypeInteger"},
    DeleteFieldIndex={"field_name": "kind"},
)

DOT = {"size": 2, "distance": "Dot"}
ALIAS = {"create_alias": {"collection_name": "NAME", "alias_name": "NAME-alias"}}
MANAGING = (
    routes.MANAGING
    | points(
        CreateVectorName={"vector_name": "v", "dense_config": DOT},
        DeleteVectorName={"vector_name": "v"},
    )
    | {"RPC Collections/UpdateAliases": {"actions": [ALIAS]}}
    | collections(
        Update={"metadata": payload(A)}, Delete={}, Create={"vectors_config": {"params": DOT}}
    )
)

BACKUPS = routes.BACKUPS | {f"RPC {each}": None for each in METHODS if "Snapshots/" in each}

LISTINGS = [f"RPC Collections/List{what}" for what in ("", "Aliases", "CollectionAliases")]
