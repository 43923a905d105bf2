"""Marks and the metadata form. Each answer that can be saved to has the file's `state`."""

from typing import Annotated

from fastapi import Body, Response

from exp2nwb.viewer.content import Content
from exp2nwb.viewer.editing import marks
from exp2nwb.viewer.editing.answers import as_yaml, change_of
from exp2nwb.viewer.editing.form import Form
from exp2nwb.viewer.editing.saving import Change, reading, save
from exp2nwb.viewer.routes.common import Files, Opened, answer, make_router

router = make_router()

Text = Annotated[str, Body()]
Answers = Annotated[dict[str, str], Body(embed=True)]


@router.get("/marks")
def list_marks(files: Files, file: str = "") -> Response:
    with reading(files, file) as (content, status):
        return answer(status | {"marks": marks.marks_of(content)})


@router.post("/marks/add")
def add_mark(
    files: Files,
    state: Text,
    label: Text,
    start: Annotated[float, Body()],
    stop: Annotated[float | None, Body()] = None,
    file: str = "",
) -> Response:
    return answer(save(files, file, state, lambda own: marks.with_mark(own, start, stop, label)))


@router.post("/marks/delete")
def delete_mark(
    files: Files, state: Text, table: Text, row: Annotated[int, Body()], file: str = ""
) -> Response:
    return answer(save(files, file, state, lambda own: marks.without_mark(own, table, row)))


@router.get("/form")
def form(files: Files, file: str = "") -> Response:
    with reading(files, file) as (content, status):
        found = Form(content, files.profile)
    shown = {"fields": found.fields, "problems": found.problems, "profile": files.profile}
    return answer(status | shown)


@router.post("/form")
def save_form(files: Files, state: Text, answers: Answers, file: str = "") -> Response:
    def change(content: Content) -> Change:
        return change_of(Form(content, files.profile).fields, answers)

    return answer(save(files, file, state, change))


@router.post("/form/yaml")
def form_as_yaml(files: Files, content: Opened, answers: Answers) -> Response:
    return answer({"text": as_yaml(change_of(Form(content, files.profile).fields, answers))})
