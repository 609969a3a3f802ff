"""The whole controller as C99: scaling, observer and safe inputs, around the explicit law."""

import math
from collections.abc import Iterable, Sequence
from string import Template
from typing import Any

import numpy as np

from h2twin.control.explicit.c99 import c_header, c_source
from h2twin.control.explicit.tables import Precision
from h2twin.control.law import ControlLaw
from h2twin.control.tracking.controller import LARGEST, ExplicitMpc
from h2twin.control.tracking.scaling import Scale
from h2twin.errors import InputError

_TERMS = {"double": 13, "float": 7}
"""Of the series for the logarithm and the exponential: as many as the precision can show."""

_HEADER = Template("""\
/* An explicit model predictive controller, written by h2twin. Compile controller.c and law.c.
 * From the law with SHA-256 $checksum.
 * At most $operations floating-point operations a step; $size bytes of constants.
 */
#ifndef H2_CONTROLLER_H
#define H2_CONTROLLER_H

#define H2_PERIOD_S $period
#define H2_READINGS $readings
#define H2_SETPOINTS $setpoints
#define H2_INPUTS $inputs

/* The places in the arrays. */
$places

#ifdef __cplusplus
extern "C" {
#endif

typedef $real h2_real;

typedef struct {
    h2_real estimate[$states];
    int is_running;
} h2_memory;

/* Call it before the first step, and after anything else has moved the inputs for a while.
 * The next step then takes over from `applied` without a bump. */
void h2_reset(h2_memory *memory);

/* Call it once a period. `applied` has the inputs that were in force in the last period, and may
 * be the same array as `inputs`. A set-point is held within its range; with H2_SETPOINTS at 0,
 * `setpoints` is not read. Returns 0, or non-zero where a value is not a number or the state is
 * outside every region. The inputs are then the safe ones, and the next step begins afresh.
 */
int h2_step(h2_memory *memory, const h2_real *readings, const h2_real *setpoints,
            const h2_real *applied, h2_real *inputs);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
/* The observer and the scaling, written by h2twin. Do not compile it with -ffast-math,
 * which removes the test for NaN. */
#include "controller.h"
#include "law.h"

$tables

/* NaN stays NaN. */
static h2_real clip(h2_real value, h2_real low, h2_real high)
{
    return value < low ? low : value > high ? high : value;
}

static h2_real dot(const h2_real *row, const h2_real *values, int count)
{
    h2_real sum = 0;
    int i;

    for (i = 0; i < count; ++i)
        sum += row[i] * values[i];
    return sum;
}
$series
static int fall_back(h2_memory *memory, h2_real *inputs, int status)
{
    h2_reset(memory);
$safe
    return status;
}

void h2_reset(h2_memory *memory)
{
    memory->is_running = 0;
}

int h2_step(h2_memory *memory, const h2_real *readings, const h2_real *setpoints,
            const h2_real *applied, h2_real *inputs)
{
    /* The estimate; the scaled inputs, readings and set-points; and 1. */
    h2_real known[$width], theta[$parameters], moves[H2_INPUTS];
    h2_real *const scaled = known + $states;
    int i, status;

$scaling
    known[$width - 1] = 1;
    for (i = $states; i < $width; ++i)
        if (!(known[i] >= -$largest && known[i] <= $largest))
            return fall_back(memory, inputs, 2);

    if (memory->is_running) {
$recall
        for (i = 0; i < $states; ++i)
            memory->estimate[i] = dot(update[i], known, $states + $signals);
    } else {
        for (i = 0; i < $states; ++i)
            memory->estimate[i] = dot(start[i], scaled, $signals);
    }
    memory->is_running = 1;
$estimate

    for (i = 0; i < $parameters; ++i)
        theta[i] = dot(parameters[i], known, $width);
    status = h2_law(theta, moves);
    if (status)
        return fall_back(memory, inputs, status);
$unscaling
    return 0;
}
""")

_SERIES = Template("""
/* For a ratio within a factor of 2^$doublings of 1. */
static h2_real logarithm(h2_real ratio)
{
    h2_real doublings = 0, sum = 0, z;
    int i;

    for (i = 0; i < $doublings; ++i) {
        const h2_real way = (h2_real)((ratio > $root_two) - (2 * ratio < $root_two));
        ratio = way > 0 ? ratio / 2 : way < 0 ? ratio * 2 : ratio;
        doublings += way;
    }
    z = (ratio - 1) / (ratio + 1);
    for (i = $terms; i >= 0; --i)
        sum = sum * z * z + 1 / (h2_real)(2 * i + 1);
    return doublings * $log_two + 2 * z * sum;
}

static h2_real exponential(h2_real power)
{
    const h2_real small = power / (1 << $squarings);
    h2_real sum = 1;
    int i;

    for (i = $terms; i > 0; --i)
        sum = 1 + sum * small / (h2_real)i;
    for (i = 0; i < $squarings; ++i)
        sum *= sum;
    return sum;
}
""")


class Export:
    """C that allocates nothing and calls no library, not even for a logarithm."""

    def __init__(self, law: ControlLaw, precision: Precision = "double") -> None:
        self._law, self._precision = law, precision
        self._controller = controller = ExplicitMpc(law)
        self._content = content = controller.content
        self._tables = {
            "start": controller.start,
            "update": controller.update,
            "parameters": controller.parameters,
        }
        self._halves = [each.half for each in content.inputs if each.logarithmic]
        widest = max(self._halves, default=1.0)
        self._doublings = math.ceil(widest / math.log(2))
        self._squarings = max(0, math.ceil(math.log2(2 * widest)))
        self._scales = (*content.inputs, *content.readings, *content.setpoints)
        names = [each.name.upper() for each in (*content.inputs, *content.readings)]
        is_plain = all(s.name.isascii() and s.name.isidentifier() for s in self._scales)
        if not is_plain or len(set(names)) < len(names):
            raise InputError("For C, signals need names of letters, digits and _ that differ.")

    @property
    def worst_case_operations(self) -> int:
        """Floating-point operations and comparisons in one step."""
        products = 2 * (self._controller.update.size + self._controller.parameters.size)
        scaling = 6 * (len(self._scales) + 1) + 7 * len(self._content.inputs)
        series = 8 * self._doublings + 9 * (_TERMS[self._precision] + 2) + self._squarings
        own = products + scaling + len(self._halves) * series
        return own + self._controller.regions.worst_case_operations

    @property
    def size_bytes(self) -> int:
        """The constants. The instructions come on top."""
        reals = sum(table.size for table in self._tables.values()) + 5 * len(self._scales)
        own = reals * (8 if self._precision == "double" else 4)
        return own + self._controller.regions.size_bytes(self._precision)

    def summary(self) -> dict[str, Any]:
        return {
            "precision": self._precision,
            "size_bytes": self.size_bytes,
            "worst_case_operations": self.worst_case_operations,
        }

    def files(self) -> dict[str, str]:
        regions = self._controller.regions
        return {
            "controller.h": self._header(),
            "controller.c": self._source(),
            "law.h": c_header(regions, precision=self._precision),
            "law.c": c_source(regions, precision=self._precision),
        }

    def _header(self) -> str:
        law, content, places = self._law, self._content, []
        for kind, scales in (
            ("READING", content.readings),
            ("SETPOINT", content.setpoints),
            ("INPUT", content.inputs),
        ):
            for index, each in enumerate(scales):
                span = {"SETPOINT": law.setpoint_limits, "INPUT": law.limits}.get(kind, {})
                remark = " /* {:g} to {:g} */".format(*span[each.name]) if span else ""
                places.append(f"#define H2_{kind}_{each.name.upper()} {index}{remark}")
        return _HEADER.substitute(
            checksum=law.checksum,
            operations=self.worst_case_operations,
            size=self.size_bytes,
            period=repr(law.period_s),
            readings=len(content.readings),
            setpoints=len(content.setpoints),
            inputs=len(content.inputs),
            places="\n".join(places),
            real=self._precision,
            states=len(content.start),
        )

    def _source(self) -> str:
        content, number = self._content, self._number
        states, (parameters, width) = len(content.start), self._controller.parameters.shape
        series = _SERIES.substitute(
            doublings=self._doublings,
            squarings=self._squarings,
            terms=_TERMS[self._precision],
            root_two=number(math.sqrt(2)),
            log_two=number(math.log(2)),
        )
        # Copies are written out one by one: a compiler turns such a loop into a call of memcpy.
        copies = [f"known[{i}] = memory->estimate[{i}];" for i in range(states)]
        return _SOURCE.substitute(
            tables="\n\n".join(self._table(*each) for each in self._tables.items()),
            series=series if self._halves else "",
            safe=_lines(f"inputs[{i}] = {number(v)};" for i, v in enumerate(content.safe_inputs)),
            width=width,
            parameters=parameters,
            states=states,
            signals=len(content.inputs) + len(content.readings),
            largest=number(LARGEST),
            scaling=_lines(self._scaling()),
            recall=_lines(copies, 2),
            estimate=_lines(copies),
            unscaling=_lines(self._unscaled(i, each) for i, each in enumerate(content.inputs)),
        )

    def _scaling(self) -> Iterable[str]:
        content, limits = self._content, self._law.setpoint_limits
        values = [
            *(self._clip(f"applied[{i}]", (s.low, s.high)) for i, s in enumerate(content.inputs)),
            *(f"readings[{i}]" for i in range(len(content.readings))),
            *(
                self._clip(f"setpoints[{i}]", limits[s.name])
                for i, s in enumerate(content.setpoints)
            ),
        ]
        if not content.setpoints:
            yield "(void)setpoints;"
        for index, (value, scale) in enumerate(zip(values, self._scales, strict=True)):
            middle = self._number(scale.from_law(0))
            offset = (
                f"logarithm({value} / {middle})" if scale.logarithmic else f"({value} - {middle})"
            )
            yield f"scaled[{index}] = {offset} / {self._number(scale.half)};"

    def _unscaled(self, index: int, scale: Scale) -> str:
        middle = self._number(scale.from_law(0))
        offset = f"{self._number(scale.half)} * clip(scaled[{index}] + moves[{index}], -1, 1)"
        value = f"{middle} * exponential({offset})" if scale.logarithmic else f"{middle} + {offset}"
        return f"inputs[{index}] = {self._clip(value, (scale.low, scale.high))};"

    def _clip(self, value: str, span: Sequence[float]) -> str:
        return f"clip({value}, {self._number(span[0])}, {self._number(span[1])})"

    def _table(self, name: str, table: Any) -> str:
        rows = _lines(f"{{{', '.join(map(self._number, row))}}}," for row in table.tolist())
        return f"static const h2_real {name}[{len(table)}][{table.shape[1]}] = {{\n{rows}\n}};"

    def _number(self, value: float) -> str:
        if self._precision == "double":
            return repr(float(value))
        # A compiler warns of a constant that rounds to zero.
        return f"{str(np.float32(value)) if abs(value) > 1e-37 else '0.0'}f"


def _lines(lines: Iterable[str], depth: int = 1) -> str:
    return "\n".join("    " * depth + line for line in lines)
