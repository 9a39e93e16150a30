"""What the bridge makes of a project's labeling setup."""

import pytest

from streamest.connectors.label_studio import Question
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
