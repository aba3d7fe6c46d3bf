"""The sizes of batches."""

import torch

from pmtorch.core import batches
from pmtorch.core.batches import Room, batch_size
from pmtorch.core.memory import HOST

CARD = torch.device("cuda", 0)


def on_a_card(free_gib, monkeypatch):
    monkeypatch.setattr(batches, "free_memory", lambda _: free_gib * 2**30)
    monkeypatch.setattr(batches, "_usable_bytes", batches._usable_bytes.__wrapped__)
    size = batch_size(1024, CARD)
    monkeypatch.undo()
    return size


def test_a_cards_batches_follow_its_free_memory_in_steps_of_two(monkeypatch):
    assert on_a_card(8, monkeypatch) == on_a_card(15.9, monkeypatch)
    assert on_a_card(16, monkeypatch) == 2 * on_a_card(8, monkeypatch)


def test_the_processors_batches_do_not_follow_its_memory(monkeypatch):
    before = [room.numbers(HOST) for room in Room]
    monkeypatch.setattr(batches, "_usable_bytes", lambda _: 1)
    assert [room.numbers(HOST) for room in Room] == before


def test_batches_take_each_item_once_however_large_it_is():
    items = list(range(10))
    for numbers_each in (0, Room.WORK.numbers(HOST) / 3, 1e15):
        spans = batches.batches(len(items), numbers_each, HOST)
        assert [item for span in spans for item in items[span]] == items
    assert len(spans) == len(items)


def test_no_room_takes_over_a_quarter_of_a_card_and_each_is_larger_than_the_last(monkeypatch):
    monkeypatch.setattr(batches, "_usable_bytes", lambda _: 2**34)
    shares = [room.numbers(CARD) * 8 / 2**34 for room in Room]
    assert shares == sorted(set(shares))
    assert max(shares) <= 1 / 4
