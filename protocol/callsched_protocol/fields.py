"""Fields that several kinds of message have. Apart from `requests`, whose checks an agent need not build."""

from typing import Annotated

from pydantic import Field

from callsched_protocol import limits

Name = Annotated[str, Field(strict=True, min_length=1, max_length=limits.NAME_LENGTH)]
CallId = Annotated[str, Field(strict=True, min_length=1, max_length=limits.ID_LENGTH)]
Priority = Annotated[int, Field(strict=True, ge=-limits.PRIORITY, le=limits.PRIORITY)]
