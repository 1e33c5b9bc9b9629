"""A set of files is whole after a failure at any move, and after a kill at any move once it is opened."""

import itertools
import os
import shutil

import pytest

from titra.errors import InputError
from titra.io.writing import atomic_files, finish_saving

NAMES = ["manifest", "kept", "dropped", "inner/added"]
OLD = {"manifest": "old", "kept": "old", "dropped": "old", "mine": "mine"}
NEW = {"manifest": "new", "kept": "new", "inner/added": "new", "mine": "mine"}
MOVES = 7  # the plan, three files out and three in


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "set").mkdir()
    for name, text in OLD.items():
        (tmp_path / "set" / name).write_text(text)
    return tmp_path / "set"


def save(folder):
    with atomic_files(folder, NAMES) as place:
        for name in NEW.keys() - {"mine"}:
            place(name).write_text("new")


def held(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*") if p.is_file()}


def before_each_move(monkeypatch, act):
    replace, count = os.replace, itertools.count()
    monkeypatch.setattr(os, "replace", lambda source, target: (act(next(count)), replace(source, target)))


@pytest.mark.parametrize("error", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(MOVES))
def test_a_failed_move_is_undone(folder, monkeypatch, failing, error):
    def fail(move):
        if move == failing:
            raise error

    before_each_move(monkeypatch, fail)
    with pytest.raises((InputError, KeyboardInterrupt)) as caught:
        save(folder)
    assert held(folder) == OLD and (caught.value is error or "untouched" in str(caught.value))


@pytest.mark.parametrize("first_failing", range(2, MOVES))
def test_what_cannot_be_undone_is_admitted_and_finished_later(folder, monkeypatch, first_failing):
    def fail(move):
        if move >= first_failing:
            raise OSError(5, "Input/output error")

    before_each_move(monkeypatch, fail)
    with pytest.raises(InputError, match="only some of its files") as caught:
        save(folder)
    assert "untouched" not in str(caught.value) and "manifest" not in held(folder)
    monkeypatch.undo()
    finish_saving(folder)
    assert held(folder) == NEW


def test_a_kill_at_any_move_leaves_one_whole_set(folder, tmp_path, monkeypatch):
    before_each_move(monkeypatch, lambda move: shutil.copytree(folder, tmp_path / f"killed-{move}"))
    save(folder)
    monkeypatch.undo()
    assert held(folder) == NEW and len(list(tmp_path.glob("killed-*"))) == MOVES
    for move in range(MOVES):
        killed = tmp_path / f"killed-{move}"
        (hidden,) = killed.glob(".saving-*")
        hidden.rename(killed / ".saving-1_0-of-a-dead-process")
        finish_saving(killed)
        assert {name: text for name, text in held(killed).items() if name[0] != "."} == (NEW if move else OLD)
        save(killed)
        assert held(killed) == NEW
