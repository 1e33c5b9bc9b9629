"""What every table of a scenario has in common."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Annotated, Any, ClassVar, NoReturn, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from titra.io.limits import MAX_AGE_YEARS

DAYS_PER_YEAR = 365.25
DAYS_PER_MONTH = DAYS_PER_YEAR / 12


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _table_or_number(value: object) -> str:
    return "<table>" if isinstance(value, dict) else "<number>"


# Strict, so that true is not read as 1 nor "5" as 5.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
Year = Annotated[Count, Field(ge=1800, le=3200)]
AgeYears = Annotated[NonNegative, Field(le=MAX_AGE_YEARS)]
AgeMonths = Annotated[NonNegative, Field(le=12 * MAX_AGE_YEARS)]
Shape = Annotated[float, Field(strict=True, ge=0.01)]
ByRegion = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[dict[str, NonNegative], Tag("<table>")],
    Discriminator(_table_or_number),
]


# While a stored scenario is read: for each class of table, the values that stand in for today's defaults.
STORED_DEFAULTS: ContextVar[Callable[[type["Table"]], dict[str, Any]] | None] = ContextVar(
    "stored_defaults", default=None
)


class FrozenDict(dict[str, Any]):
    """An edit in place would reach a run but not its checkpoint or manifest."""

    def _refusal(self) -> Exception:
        return TypeError("A scenario cannot be edited. Use scenario.replace.")

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self._refusal()

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class Table(BaseModel):
    """An immutable table that refuses unknown keys. A key's docstring becomes its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of keys of which one at most is given. Overriding one drops the others."""

    needs: ClassVar[dict[str, str]] = {}
    """Keys that apply only while another is on. Switching that one off in an override drops them."""

    displaces: ClassVar[dict[str, tuple[str, tuple[str, ...]]]] = {}
    """Keys whose override drops some inherited keys of an inner table."""

    @classmethod
    def default_of(cls, key: str) -> Any:
        """The default of a key, for the scenario that is being read."""
        stand_ins = STORED_DEFAULTS.get()
        return (stand_ins(cls) if stand_ins else {}).get(key, cls.model_fields[key].default)

    def is_changed(self, key: str) -> bool:
        """For validators: whether a key was given, with another value than its default."""
        return key in self.model_fields_set and bool(getattr(self, key) != self.default_of(key))

    # The first validator is the innermost, so all others see these keys as not given.
    @model_validator(mode="wrap")
    @classmethod
    def _take_stored_defaults(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        stand_ins = STORED_DEFAULTS.get()
        if stand_ins is None or not isinstance(given, dict):
            return validate(given)
        table = validate(stand_ins(cls) | given)
        table.model_fields_set.intersection_update(given)
        return table

    @model_validator(mode="after")
    def _freeze(self) -> Self:
        vars(self).update({key: FrozenDict(value) for key, value in self if type(value) is dict})
        return self

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        for keys in self.alternatives:
            given = [key for key in keys if key in self.model_fields_set and getattr(self, key) is not None]
            if len(given) > 1:
                raise ValueError(f"{' and '.join(given)} are alternatives. Keep one of them")
        for key, switch in self.needs.items():
            if self.is_changed(key) and not getattr(self, switch):
                raise ValueError(f"{key} cannot apply without {switch}. Set that too, or remove {key}")
        return self


def types_within(annotation: Any) -> Iterator[Any]:
    """An annotation and every type nested in it."""
    yield annotation
    for part in get_args(annotation):
        yield from types_within(part)


def holds_named_tables(annotation: Any) -> bool:
    """Whether a key holds any number of tables under names of the user's, as [groups.NAME] does."""
    return get_origin(annotation) is dict and table_class(annotation, None) is not None


def table_class(annotation: Any, value: object) -> type[Table] | None:
    """The kind of table that this value of a key is read as, if any."""
    classes = [
        part for part in types_within(annotation) if isinstance(part, type) and issubclass(part, Table)
    ]
    if len(classes) > 1 and isinstance(value, dict):
        kind = value.get("kind")
        classes = [c for c in classes if getattr(c.model_fields.get("kind"), "default", None) == kind]
    return classes[0] if classes else None
