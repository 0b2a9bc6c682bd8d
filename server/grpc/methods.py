"""The REST route behind each gRPC method. A method that is not here is refused by name."""

from ..qdrant.routing import COLLECTION, POINTS, QdrantRoute
from ..qdrant.service import ROUTERS

ROUTES = {
    "Points/Upsert": f"PUT {POINTS}",
    "Points/Delete": f"POST {POINTS}/delete",
    "Points/Get": f"POST {POINTS}",
    "Points/UpdateVectors": f"PUT {POINTS}/vectors",
    "Points/DeleteVectors": f"POST {POINTS}/vectors/delete",
    "Points/SetPayload": f"POST {POINTS}/payload",
    "Points/OverwritePayload": f"PUT {POINTS}/payload",
    "Points/DeletePayload": f"POST {POINTS}/payload/delete",
    "Points/ClearPayload": f"POST {POINTS}/payload/clear",
    "Points/UpdateBatch": f"POST {POINTS}/batch",
    "Points/CreateFieldIndex": f"PUT {COLLECTION}/index",
    "Points/DeleteFieldIndex": f"DELETE {COLLECTION}/index/{{field:path}}",
    "Points/CreateVectorName": f"PUT {COLLECTION}/vectors/{{vector}}",
    "Points/DeleteVectorName": f"DELETE {COLLECTION}/vectors/{{vector}}",
    "Points/Scroll": f"POST {POINTS}/scroll",
    "Points/Count": f"POST {POINTS}/count",
    "Points/Facet": f"POST {COLLECTION}/facet",
    "Points/Query": f"POST {POINTS}/query",
    "Points/QueryBatch": f"POST {POINTS}/query/batch",
    "Points/QueryGroups": f"POST {POINTS}/query/groups",
    "Points/Search": f"POST {POINTS}/search",
    "Points/SearchBatch": f"POST {POINTS}/search/batch",
    "Points/SearchGroups": f"POST {POINTS}/search/groups",
    "Points/SearchMatrixPairs": f"POST {POINTS}/search/matrix/pairs",
    "Points/SearchMatrixOffsets": f"POST {POINTS}/search/matrix/offsets",
    "Points/Recommend": f"POST {POINTS}/recommend",
    "Points/RecommendBatch": f"POST {POINTS}/recommend/batch",
    "Points/RecommendGroups": f"POST {POINTS}/recommend/groups",
    "Points/Discover": f"POST {POINTS}/discover",
    "Points/DiscoverBatch": f"POST {POINTS}/discover/batch",
    "Collections/List": "GET /collections",
    "Collections/Get": f"GET {COLLECTION}",
    "Collections/CollectionExists": f"GET {COLLECTION}/exists",
    "Collections/Create": f"PUT {COLLECTION}",
    "Collections/Update": f"PATCH {COLLECTION}",
    "Collections/Delete": f"DELETE {COLLECTION}",
    "Collections/UpdateAliases": "POST /collections/aliases",
    "Collections/ListAliases": "GET /aliases",
    "Collections/ListCollectionAliases": f"GET {COLLECTION}/aliases",
    "Snapshots/Create": f"POST {COLLECTION}/snapshots",
    "Snapshots/List": f"GET {COLLECTION}/snapshots",
    "Snapshots/Delete": f"DELETE {COLLECTION}/snapshots/{{snapshot}}",
    "Snapshots/CreateFull": "POST /snapshots",
    "Snapshots/ListFull": "GET /snapshots",
    "Snapshots/DeleteFull": "DELETE /snapshots/{snapshot}",
}


def routes() -> dict[str, QdrantRoute]:
    """By the method's path, such as `/qdrant.Points/Query`."""
    served = {
        f"{route.policy.method} {route.path}": route
        for router in ROUTERS
        for route in router.routes
        if isinstance(route, QdrantRoute)
    }
    return {f"/qdrant.{method}": served[route] for method, route in ROUTES.items()}
