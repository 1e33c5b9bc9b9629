"""What every table of a scenario has in common."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NoReturn, Self, get_args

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
            if getattr(self, key) != type(self).model_fields[key].default and not getattr(self, switch):
                raise ValueError(f"{key} cannot apply without {switch}. Set that too, or remove {key}")
        return self


def types_within(annotation: Any) -> Iterator[Any]:
    """An annotation and every type nested in it."""
    yield annotation
    for part in get_args(annotation):
        yield from types_within(part)


def table_class(annotation: Any, value: object) -> type[Table] | None:
    """The kind of table that this value of a key is read as, if any."""
    classes = [
        part for part in types_within(annotation) if isinstance(part, type) and issubclass(part, Table)
    ]
    if len(classes) > 1 and isinstance(value, dict):
        kind = value.get("kind")
        classes = [c for c in classes if getattr(c.model_fields.get("kind"), "default", None) == kind]
    return classes[0] if classes else None
