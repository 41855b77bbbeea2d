"""The base of every group of settings, and plain messages for their faults."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from sbt_bayes.core.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """Frozen settings that refuse unknown names. A field's docstring goes into the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def validate(model: type[Model], values: Mapping[str, Any], source: str, section: str) -> Model:
    """Build settings, or raise one error that lists every fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            place = ".".join([section, *map(str, fault["loc"])])
            if fault["type"] == "extra_forbidden":
                remedy = suggestion(str(fault["loc"][-1]), _names_at(model, fault["loc"][:-1]))
                faults.append(f"{source}: '{place}' is not a setting. {remedy}")
            elif fault["type"] == "value_error":
                faults.append(f"{source}: '{place}': {fault['msg'].removeprefix('Value error, ')}")
            elif fault["type"] == "missing":
                faults.append(f"{source}: '{place}' is missing. Add it.")
            else:
                faults.append(f"{source}: '{place}' is {fault['input']!r}. {fault['msg']}.")
        raise InputError("\n".join(faults)) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings with changes laid over them. A change of None leaves the value alone."""
    result = dict(base)
    for name, value in changes.items():
        if isinstance(value, Mapping) and isinstance(result.get(name, {}), Mapping):
            result[name] = merged(result.get(name, {}), value)
        elif value is not None:
            result[name] = value
    return result


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The groups of settings that a field's type can hold."""
    if get_args(annotation):
        for argument in get_args(annotation):
            yield from models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _names_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for step in place:
        field = model.model_fields.get(str(step))
        if field is not None:
            model = next(models_in(field.annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]
