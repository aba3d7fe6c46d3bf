import pytest

from pmtorch.core.errors import counted, some, suggest


@pytest.mark.parametrize(
    ("number", "words"), [(0, "0 days"), (1, "1 day"), (1.2, "1 day"), (1200, "1,200 days")]
)
def test_only_one_is_singular(number, words):
    assert counted(number, "day") == words


def test_a_long_list_is_cut_and_its_rest_counted():
    assert some("ABC", 3) == "A, B, C"
    assert some(range(1203), 3) == "0, 1, 2 and 1,200 more"


def test_only_a_close_choice_is_guessed():
    choices = ["svi", "nuts"]
    assert suggest("nust", choices) == "Did you mean nuts? The choices are: nuts, svi."
    assert suggest("gibbs", choices) == "The choices are: nuts, svi."
