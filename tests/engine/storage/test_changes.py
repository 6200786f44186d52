"""The difference between two books is what an operator signs for, so nothing may be missing from it."""

from engine.storage.audit import Change
from engine.storage.changes import of_books

A, B, C = ({"symbol": name, "shares": 1} for name in "ABC")


def basket(*members):
    return {"index": [{"id": "X", "member": list(members)}]}


def test_keys_and_indices_are_named():
    old = {"max_jump": 1, "hours": {"closed": ["a"]}, "index": [{"id": "X", "fee": 1}, {"id": "Y"}, {"id": "Z"}]}
    new = {"delay": 2, "hours": {"closed": ["a", "b"]}, "index": [{"id": "Y"}, {"id": "X", "fee": 2}, {"id": "N"}]}
    assert of_books(old, new) == (
        Change("max_jump", 1, None),
        Change("hours.closed", ["a"], ["a", "b"]),
        Change("delay", None, 2),
        Change("index X: fee", 1, 2),
        Change("index Z", {"id": "Z"}, None),
        Change("index N", None, {"id": "N"}),
        Change("the order of the indices", ["X", "Y"], ["Y", "X"]),
    )
    assert of_books(old, old) == ()


def test_of_a_list_only_the_entries_that_differ_are_shown_unless_the_others_move_or_repeat():
    assert of_books(basket(A, C), basket(A, B, C)) == (Change("index X: member[2]", None, B),)
    assert of_books(basket(A, B), basket(A, B | {"shares": 2})) == (Change("index X: member[2].shares", 1, 2),)
    assert of_books(basket(A, B), basket(B, A)) == (Change("index X: member", [A, B], [B, A]),)
    assert of_books(basket(A), basket(A, A)) == (Change("index X: member", [A], [A, A]),)
