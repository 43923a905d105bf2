"""The table of a root folder's sessions."""

from fastapi import Request, Response

from exp2nwb.viewer.routes.common import Files, answer, make_router
from exp2nwb.viewer.sessions import sessions_of

router = make_router()


@router.get("/sessions")
def sessions(request: Request, files: Files, where: str = "", fresh: bool = False) -> Response:
    """The folder is read again only if `fresh`, so that a filter answers at once."""
    kept = request.app.state
    if fresh or not hasattr(kept, "sessions"):
        kept.sessions = sessions_of(files)
    found = kept.sessions
    return answer(vars(found) | {"rows": found.where(where), "total": len(found.rows)})
