"""What the bridge makes of a project's labeling setup."""

import pytest

from streamest.connectors.label_studio import Question
from streamest.service import logs
from streamest.store.claims import Request
from streamest.study.setup.choices import choices_of

PROJECT = {
    "parsed_label_config": {"spam": {"type": "Choices", "labels": ["Yes", "No"]}},
    "label_config": """<View><Image name="pages" valueList="$images"/>
        <Choices name="spam" toName="pages"><Choice value="Yes"/><Choice value="No"/></Choices></View>""",
}


@pytest.mark.parametrize(
    "payload", ['["a.png", "b.png"]', "a.png\nb.png\n", '{"images": ["a.png", "b.png"]}', '{"images": "a.png\\nb.png"}']
)
def test_a_list_of_images_reaches_the_task_as_a_list(payload):
    data = Question(PROJECT, None, (), choices_of()).data(Request("r0.1", "a", "filter", payload))
    assert data == {"images": ["a.png", "b.png"]}


@pytest.mark.parametrize(
    ("positive", "ticks", "answer"),
    [(["Yes"], [], "no"), (["Yes"], ["Yes", "No"], "yes"), ([], [], "skip"), ([], ["Yes", "No"], "skip")],
)
def test_several_ticks_or_none_are_an_answer_or_else_a_warning(positive, ticks, answer, monkeypatch):
    warned = []
    monkeypatch.setattr(logs, "warning", lambda event, **fields: warned.append(fields["chosen"]))
    config = PROJECT["label_config"].replace('toName="pages"', 'toName="pages" choice="multiple"')
    question = Question(PROJECT | {"label_config": config}, None, positive, choices_of())
    result = [{"from_name": "spam", "value": {"choices": ticks}}] if ticks else []
    assert question.answer({"was_cancelled": False, "result": result}) == answer
    assert question.answer({"was_cancelled": True, "result": []}) == "skip"
    assert (warned, question.may_lose_answers) == (([ticks], True) if answer == "skip" else ([], False))
