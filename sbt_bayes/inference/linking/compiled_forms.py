"""Operations that depend on the parameters, written as calls to kernels.

Every array is contiguous and has its declared type. Its shape is fixed once the data are given,
so indexing, transposing, broadcasting and joining are all moves to positions that are found once.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.inference.linking.numpy_forms import (
    SCATTERS,
    converted,
    elementwise_form,
    index_of,
    is_single,
    joined_pieces,
    kind_of,
    numpy_type,
    rearranged,
    reduction_of,
)
from sbt_bayes.inference.linking.ops import KernelOp
from sbt_bayes.inference.linking.source import Argument, Source

_ARITHMETIC = {"Add": "add", "Sub": "subtract", "Mul": "multiply", "TrueDiv": "divide"}
_ARITHMETIC |= {"Sqr": "multiply", "Pow": "power", "Neg": "negative", "Log": "log", "Exp": "exp"}
_SPECIAL = {"Sigmoid": "sigmoid", "Softplus": "softplus", "Log1mexp": "log1mexp"}
_SPECIAL |= {"GammaLn": "gammaln", "Psi": "digamma", "Erf": "erf", "Erfc": "erfc"}


def numba_type(dtype: str, ndim: int) -> str:
    """The source of the Numba type of a number, or of a contiguous array."""
    number = f"types.{dtype.replace('bool', 'boolean')}"
    return f"{number}[{':, ' * (ndim - 1)}::1]" if ndim else number


class CompiledForms:
    """Writes the expression of one node at a time. ``names`` has its variables already."""

    def __init__(self, source: Source, names: dict[Tensor, str], nodes: Sequence[Any]) -> None:
        self.source, self.names = source, names
        self.uses: dict[Tensor, list[Any]] = defaultdict(list)
        for node in nodes:
            for variable in node.inputs:
                self.uses[variable].append(node)
        self.fresh: set[Tensor] = set()
        """The arrays that share their memory with no other."""
        self._totals: dict[Any, str] = {}
        """For a node that adds, the array that its terms' adjoints add to."""
        self._in_total: set[Tensor] = set()
        """The terms that are in such an array, and are not its first."""

    def array(self, variable: Tensor) -> str:
        """An expression for a variable with all its axes."""
        name = self.names[variable]
        if not (getattr(variable, "ndim", 0) and is_single(variable)):
            return name
        expression = f"np.full({(1,) * variable.ndim}, {name})"
        return expression if self.varies(variable) else self.source.prepared(expression)

    def varies(self, variable: Tensor) -> bool:
        """Whether it depends on the parameters."""
        return self.names[variable] in self.source.varying

    def like(self, variable: Tensor) -> Argument:
        """An array that gives a kernel the shape of a variable."""
        name = self.source.prepared(f"np.zeros(np.shape({self.array(variable)}), np.bool_)")
        return name, numba_type("bool", variable.ndim)

    def expressions(self, node: Any) -> list[str] | None:
        """One for each output, or one for them all. None leaves the node to PyTensor."""
        op, kind = node.op, kind_of(node.op)
        if isinstance(op, KernelOp):
            return [self._kernel(node)]
        if kind == "IfElse":
            condition, *branches = (self.names[value] for value in node.inputs)
            pairs = zip(branches, branches[len(node.outputs) :], strict=False)
            return [f"choose({condition}, {if_true}, {if_false})" for if_true, if_false in pairs]
        if rearranged(node, "", self.array):
            return None if any(map(self.varies, node.inputs[1:])) else self._moved(node)
        expression = None
        if kind == "Elemwise":
            expression = self._elementwise(node)
        elif kind in SCATTERS:
            expression = self._scattered(node)
        elif kind in ("Join", "MakeVector"):
            expression = self._joined(node)
        elif reduction_of(op):
            expression = self._reduced(node)
        elif kind in ("CumOp", "Dot") and node.outputs[0].dtype == "float64":
            expression = self._running_sum(node) if kind == "CumOp" else self._product(node)
        return None if expression is None else [expression]

    def _value(self, variable: Tensor, dtype: str) -> Argument:
        """A number if it has one element, and otherwise an array."""
        name = self.names[variable]
        if variable.dtype != dtype:
            name = converted(name, variable, dtype)
            name = name if self.varies(variable) else self.source.prepared(name)
        return name, numba_type(dtype, 0 if is_single(variable) else variable.ndim)

    def _whole(self, variable: Tensor, dtype: str) -> Argument:
        """An array with all its axes."""
        name = self._value(variable, dtype)[0]
        name = f"np.full({(1,) * variable.ndim}, {name})" if is_single(variable) else name
        return name, numba_type(dtype, variable.ndim)

    def _positions(self, expression: str, ndim: int) -> Argument:
        return self.source.prepared(f"held({expression}, 'int64', False)"), numba_type(
            "int64", ndim
        )

    def _broadcast(self, variable: Tensor, dtype: str, shape: str, ndim: int) -> Argument:
        """An array, repeated to a shape that ``derive`` knows."""
        value = self._value(variable, dtype)
        if not self.varies(variable):
            name = self.source.prepared(f"np.broadcast_to({value[0]}, {shape}).copy()")
            return name, numba_type(dtype, ndim)
        positions = f"np.broadcast_to(numbered({self.names[variable]}), {shape})"
        taken = self.source.call("take", value, self._positions(positions, ndim))
        return taken, numba_type(dtype, ndim)

    def _kernel(self, node: Any) -> str:
        op = node.op
        lanes = [(str(ages), f"types.UniTuple(types.int64, {len(ages)})") for ages in op.lanes]
        inputs = [
            (self.array(v), numba_type(v.dtype if v.ndim else "float64", v.ndim))
            for v in node.inputs
        ]
        totals = [(self._total(node.outputs[i], inputs[i][0]), inputs[i][1]) for i in op.summed]
        return self.source.call(op.name, *lanes, *inputs, *totals)

    def _total(self, term: Tensor, like: str) -> str:
        """The array that an adjoint adds this output to. The terms of one sum share it."""
        adder, *other_uses = self.uses[term] or [None]
        shared = (
            not other_uses
            and adder is not None
            and kind_of(adder.op) == "Elemwise"
            and kind_of(adder.op.scalar_op) == "Add"
            and term.type.broadcastable == adder.outputs[0].type.broadcastable
            and adder.outputs[0].dtype == "float64"
        )
        key = adder if shared else term
        if key in self._totals:
            self._in_total.add(term)
        else:
            self._totals[key] = self.source.new_name()
            self.source.always([self._totals[key]], f"np.zeros({like}.shape)")
        return self._totals[key]

    def _elementwise(self, node: Any) -> str | None:
        kind, output, call = kind_of(node.op.scalar_op), node.outputs[0], self.source.call
        if output.dtype == "float64" and kind in _SPECIAL:
            argument = self._value(node.inputs[0], "float64")
            if is_single(output):
                return f"np.float64({call(f'{_SPECIAL[kind]}_of_one', argument)})"
            return call(_SPECIAL[kind], argument)
        if output.dtype != "float64" or is_single(output) or kind not in (*_ARITHMETIC, "Switch"):
            return elementwise_form(node, [self.names[v] for v in node.inputs], in_numba=True)
        if kind == "Switch":
            shape, dtypes = f"{self.names[output]}.shape", ("bool", "float64", "float64")
            arguments = [
                self._value(v, dtype)
                if is_single(v) or v.type.broadcastable == output.type.broadcastable
                else self._broadcast(v, dtype, shape, output.ndim)
                for v, dtype in zip(node.inputs, dtypes, strict=True)
            ]
            return call("where", *arguments, self.like(output))
        terms = [v for v in node.inputs * (2 if kind == "Sqr" else 1) if v not in self._in_total]
        if kind not in ("Add", "Mul"):
            return call(_ARITHMETIC[kind], *(self._value(v, "float64") for v in terms))
        # These take any number of terms. The numbers are combined first, as that needs no loop.
        arguments = [self._value(v, "float64") for v in terms if not is_single(v)]
        if numbers := [self._value(v, "float64")[0] for v in terms if is_single(v)]:
            combined = (" + " if kind == "Add" else " * ").join(numbers)
            arguments.append((combined, numba_type("float64", 0)))
        while len(arguments) > 1:
            arguments[:2] = [(call(_ARITHMETIC[kind], *arguments[:2]), arguments[0][1])]
        return arguments[0][0]

    def _moved(self, node: Any) -> list[str]:
        original, kind = node.inputs[0], kind_of(node.op)
        name, output = self.names[original], node.outputs[0]
        if is_single(original):
            return [
                name if is_single(v) else f"np.full({self.like(v)[0]}.shape, {name})"
                for v in node.outputs
            ]
        if kind == "Subtensor" and original.ndim == 1:
            index = index_of(node, self.array).removesuffix(", ")
            if not output.ndim or (index.count(":") == 2 and index[-1] == ":"):
                # One element, or a contiguous part, which needs no copy.
                part = f"{name}[{index.removesuffix(':')}]"
                return [f"{part}[0]" if output.ndim and is_single(output) else part]
        in_order = kind == "DimShuffle" and list(node.op.shuffle) == sorted(node.op.shuffle)
        if (kind == "Reshape" or in_order) and not is_single(output):
            return [f"{name}.reshape({self.like(output)[0]}.shape)"]
        moved = rearranged(node, self.source.prepared(f"numbered({name})"), self.array)
        expressions = []
        for number, output in enumerate(node.outputs):
            positions = f"{moved}[{number}]" if len(node.outputs) > 1 else str(moved)
            if is_single(output):
                position = self.source.prepared(f"held({positions}, 'int64', True)")
                expressions.append(f"{name}.ravel()[{position}]")
            else:
                whole = self._value(original, original.dtype)
                places = self._positions(positions, output.ndim)
                expressions.append(self.source.call("take", whole, places))
                self.fresh.add(output)
        return expressions

    def _scattered(self, node: Any) -> str | None:
        (base, values, *indices), output, op = node.inputs, node.outputs[0], node.op
        if any(map(self.varies, indices)) or getattr(op, "ignore_duplicates", False):
            return None
        if not output.ndim or output.dtype != "float64":
            return None
        target = self._whole(base, "float64")
        if base not in self.fresh or len(self.uses[base]) > 1:
            target = self.source.call("copied", target), target[1]
        index = index_of(node, self.array)
        places = self.source.prepared(f"numbered({self.array(base)})[{index}]")
        argument = self._value(values, "float64")
        if not is_single(values):
            shape = f"np.shape({places})"
            if self.varies(values) and base.ndim == 1 and not indices[1:] and values.ndim == 1:
                # PyTensor's gradient does not allow such values to be broadcast.
                same = f"{self.names[values]}.shape == {shape}"
                self.source.once([], f"require('Values do not match their index', {same})")
            else:
                # Flat, so that the number of the index's axes need not be known.
                source = f"np.broadcast_to(numbered({self.names[values]}), {shape}).ravel()"
                taken = self.source.call("take", argument, self._positions(source, 1))
                argument = taken, numba_type("float64", 1)
        self.fresh.add(output)
        kernel = "set_at" if op.set_instead_of_inc else "add_at"
        flat = self._positions(f"np.ravel({places})", 1)
        return _as_held(output, self.source.call(kernel, target, flat, argument))

    def _joined(self, node: Any) -> str:
        output = node.outputs[0]
        axis, pieces = joined_pieces(node, self.array)
        listed = ", ".join(map(self.array, pieces))
        places = self.source.prepared(
            f"positions_of_pieces({self.array(output)}, {axis}, [{listed}])"
        )
        whole, whole_type = self.source.new_name(), numba_type(output.dtype, output.ndim)
        empty = f"np.empty({self.like(output)[0]}.shape, {numpy_type(output.dtype)})"
        self.source.always([whole], empty)
        for number, piece in enumerate(pieces):
            value = self._value(piece, output.dtype)
            if is_single(piece) and output.ndim == 1:
                position = self.source.prepared(f"{places}[{number}][0]")
                self.source.always([], f"{whole}[{position}] = {value[0]}")
            else:
                arguments = (whole, whole_type), self._positions(f"{places}[{number}]", 1), value
                self.source.always([], self.source.call("set_at", *arguments))
        self.fresh.add(output)
        return _as_held(output, whole)

    def _reduced(self, node: Any) -> str | None:
        (values,), (output,), reduction = node.inputs, node.outputs, reduction_of(node.op)
        name = self.names[values]
        axes = sorted(range(values.ndim) if node.op.axis is None else node.op.axis)
        if is_single(values) or not axes:
            return self._value(values, output.dtype)[0]
        if is_single(output) and reduction in ("all", "any"):
            return f"{name}.{reduction}()"
        if reduction not in ("sum", "max", "min") or output.dtype == "bool":
            return None
        argument, call = self._value(values, "float64"), self.source.call
        if reduction == "sum" and is_single(output):
            return f"{numpy_type(output.dtype)}({call('total', argument)})"
        if axes[-1] - axes[0] >= len(axes):
            # Axes that are apart are first brought together, at the end.
            order = [axis for axis in range(values.ndim) if axis not in axes] + axes
            name = self.source.prepared(f"np.transpose(numbered({name}), {order})")
            argument = call("take", argument, self._positions(name, values.ndim)), argument[1]
            axes = list(range(values.ndim - len(axes), values.ndim))
        if reduction == "min":
            argument = call("negative", argument), argument[1]
        blocks = self._positions(f"blocks_of({name}, {axes[0]}, {axes[-1]})", 1)
        one = self.source.prepared("np.zeros(1, np.bool_)"), numba_type("bool", 1)
        like = one if is_single(output) else self.like(output)
        result = call("sum_along" if reduction == "sum" else "max_along", argument, blocks, like)
        result = f"{'-' * (reduction == 'min')}{result}{'[0]' * is_single(output)}"
        return result if output.dtype == "float64" else converted(result, output, output.dtype)

    def _running_sum(self, node: Any) -> str | None:
        (values,), axis = node.inputs, node.op.axis
        if node.op.mode != "add" or (axis is None and values.ndim != 1):
            return None
        axis = (axis or 0) % values.ndim
        blocks = self._positions(f"blocks_of({self.array(values)}, {axis}, {axis})", 1)
        result = self.source.call("cumulative_sum", self._whole(values, "float64"), blocks)
        return _as_held(node.outputs[0], result)

    def _product(self, node: Any) -> str | None:
        if not node.outputs[0].ndim:
            return None
        factors = (self._whole(factor, "float64") for factor in node.inputs)
        return _as_held(node.outputs[0], self.source.call("matrix_product", *factors))


def _as_held(variable: Tensor, array: str) -> str:
    """An array's expression, or that of its one element."""
    return f"{array}.ravel()[0]" if is_single(variable) else array
