"""What a backup and a restore are asked for. Over HTTP it is in the URL."""

from pydantic import Field

from .body import Body
from .common import NewName


class BackupRequest(Body):
    collection: list[str] = Field([], description="Only these collections. It may repeat.")


class RestoreRequest(BackupRequest):
    replace: bool = Field(False, strict=False, description="Overwrite those that exist.")
    new_name: NewName | None = Field(
        None, alias="as", description="Another name for the one collection, without its aliases."
    )
