"""What users' code holds comes back from a checkpoint exactly, or is named in a warning."""

import enum
import random
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from fractions import Fraction

import mesa
import numpy as np
import pytest

import titra
from tests.abm.scenarios import outbreak

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Holder(titra.Intervention):
    def first(self):
        return 1


def holding(**attributes):
    holder = Holder()
    vars(holder).update(attributes)
    return titra.Model(outbreak(30), rng=1, interventions=[holder]), holder


@pytest.fixture
def resume(tmp_path):
    def through_a_file(model, **options):
        model.save(tmp_path / "run.titra")
        return type(model).load(
            tmp_path / "run.titra", **{"interventions": list(map(type, model.interventions))} | options
        )

    return through_a_file


def test_values_keep_their_types(resume):
    values = [
        *(np.float32(0.1), np.uint8(200), np.float64(2), np.True_, np.str_("a"), np.str_("")),
        *(np.datetime64("2026-01-01"), np.zeros((2, 0)), np.array(3), np.arange(6).reshape(2, 3).T),
        *(Counter("aab"), OrderedDict(b=1, a=2), defaultdict(list, {1: [2]}), deque([1], 3), range(1, 9, 2)),
        *(date(2026, 1, 2), datetime(2026, 1, 2, 3), timedelta(1.5), Fraction(1, 3), b"\0a", float("nan")),
        *({(1, 2): {3}, "1": frozenset(), 1: None}, {"shared": 0}),
    ]
    assert repr(resume(holding(values=values)[0]).interventions[0].values) == repr(values)


def test_generators_carry_on(resume):
    model, holder = holding(own=random.Random(1), other=np.random.Generator(np.random.Philox(2)))
    model.rng = np.random.Generator(np.random.MT19937(3))

    def draws(model):
        holder = model.interventions[0]
        return [each.random() for each in (holder.own, holder.other, holder.other.spawn(1)[0], model.rng)]

    holder.other.spawn(2)
    assert draws(resume(model)) == draws(model)


def test_references_stay_references(resume):
    model, holder = holding(stock={"left": [5]})
    model.stock, model.left, model.person(2).friend = holder.stock, holder.stock["left"], model.person(3)
    holder.luck, holder.models, holder.rule, model.rival = model.rng, [model], holder.first, holder
    model = resume(model)
    (holder,) = model.interventions
    assert model.stock is holder.stock and model.left is holder.stock["left"] and model.rival is holder
    assert holder.luck is model.rng and holder.models[0] is model and holder.rule == holder.first
    assert model.person(2).friend is model.person(3)


def test_slots_are_kept_and_later_attributes_are_not(resume):
    @dataclass(slots=True)
    class Stock(titra.Intervention):
        left: int = 50

    class Slotted(titra.Person):
        __slots__ = ("mood",)

    model = titra.Model(outbreak(30), rng=1, interventions=[Stock(10)], person_class=Slotted)
    model.person(4).mood, used = "low", Stock()
    used.finished = True
    resumed = resume(model, interventions=[used], person_class=Slotted)
    assert (used.left, vars(used), resumed.person(4).mood) == (10, {}, "low")


def test_a_class_attribute_is_state_if_the_run_changed_it(tmp_path):
    class Shared(titra.Intervention):
        calls, limit = 0, 5

        def step(self, model):
            Shared.calls += 1

    model = titra.Model(outbreak(30), rng=1, interventions=[Shared()])
    model.run(3)
    model.save(tmp_path / "run.titra")
    Shared.calls, Shared.limit = 0, 9
    with pytest.warns(UserWarning, match=r"Shared\.limit had another value"):
        titra.Model.load(tmp_path / "run.titra", interventions=[Shared])
    assert (Shared.calls, Shared.limit) == (3, 9)


def unstorable():
    whole, loop = np.zeros(4), []
    loop.append(loop)
    yield from (namedtuple("Pair", "a")(1), enum.IntEnum("Level", "low").low, np.ma.array([1], mask=[True]))
    yield from ([whole, whole[:2]], loop, lambda: whole, iter([1]).__next__, defaultdict(lambda: 1))


@pytest.mark.parametrize("value", list(unstorable()), ids=lambda value: type(value).__name__)
def test_what_would_come_back_otherwise_is_named(value, resume):
    with pytest.warns(UserWarning, match=r"Holder\.thing") as told:
        resume(holding(thing=value)[0])
    assert len(told) == 2


def test_a_function_must_be_given_again(resume):
    model, _ = holding(rule=lambda day: day > 5)
    resume(model, interventions=holding(rule=lambda day: day > 5)[0].interventions)
    with pytest.warns(UserWarning, match=r"Holder\.rule"):
        resume(model, interventions=holding(rule=lambda day: day > 6)[0].interventions)


def test_the_order_of_agents_and_a_stop_are_kept(resume):
    model, _ = holding()
    model.agents.select(lambda person: person.row % 3, inplace=True).shuffle(inplace=True)
    model.running = False
    resumed = resume(model)
    assert resumed.agents.get("row") == model.agents.get("row") and not resumed.running


def test_loading_as_another_class_is_noted(tmp_path):
    class Town(titra.Model):
        pass

    Town(outbreak(30), rng=1).save(tmp_path / "run.titra")
    with pytest.warns(UserWarning, match="Town, not Model"):
        titra.Model.load(tmp_path / "run.titra")


@pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="This Mesa schedules no events.")
def test_events_are_named_while_they_wait(resume):
    model, holder = holding()
    model.schedule_event(holder.first, at=3)
    with pytest.warns(UserWarning, match="events scheduled"):
        resume(model)
    model.run(3)
    resume(model)
