"""Our errors with Qdrant's statuses, and the phrases of its that applications look for."""

from ...database.errors import STATUS, ApiError, quoted

# The faults that Qdrant finds once it has read a request, and answers with 422 and not 400.
OUT_OF_RANGE = {
    "out_of_range",
    *("greater_than", "greater_than_equal", "less_than", "less_than_equal"),
    *("too_short", "string_too_short", "string_too_long"),
}


def out_of_range(where: str, message: str) -> ApiError:
    """The refusal of a value in the URL. `where` is "path parameters" or "query parameters"."""
    return ApiError("invalid_request", message, fault="out_of_range", where=where)


def worded(error: ApiError) -> tuple[int, str]:
    status, message = STATUS[error.code], error.message
    match error.code, error.about:
        case "collection_not_found", {"name": name}:
            return status, f"Not found: Collection `{_bare(name)}` doesn't exist!"
        case "point_not_found", {"id": id}:
            return status, f"Not found: No point with id {_bare(id)} found"
        case "collection_not_found" | "point_not_found", _:
            return status, f"Not found: {message}"
        case "unknown_vector", {"name": name}:
            detail = _bare(name) or f"({message})"
            return 400, f"Wrong input: Not existing vector name error: {detail}"
        case "dimension_mismatch", {"expected": expected, "got": got}:
            detail = f"expected dim: {expected}, got {got} ({message})"
            return 400, f"Wrong input: Vector dimension error: {detail}"
        case _, {"strict": text}:
            return 400, f"Bad request: {text}"
        case _, {"fault": fault} if fault in OUT_OF_RANGE:
            return 422, f"Validation error in {error.about.get('where', 'JSON body')}: [{message}]"
        case ("invalid_json" | "unknown_field", _) | (_, {"fault": _}):
            return 400, f"Format error in JSON body: {message}"
    if status in (409, 422):
        return 400 if status == 422 else status, f"Wrong input: {message}"
    return status, message


def _bare(text: object) -> str:
    return quoted(str(text))[1:-1]
