"""A law as C99 that allocates nothing, calls nothing and keeps no state."""

import re
from collections.abc import Iterable
from string import Template

import numpy as np

from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.explicit.search import Tree
from h2twin.control.explicit.tables import GAP, TOLERANCE, Floats, Indices, Precision, index_bytes
from h2twin.errors import InputError

_LARGEST_FLOAT = 1e30  # sums of such numbers stay finite in single precision
_INDEX_TYPES = {1: "unsigned char", 2: "unsigned short", 4: "unsigned int"}

_HEADER = Template("""\
/* An explicit control law, written by h2twin.
 * $regions regions, $pieces distinct affine laws, found by a $kind.
 * At most $operations floating-point operations a call; $size bytes of constants.
 */
#ifndef ${PREFIX}_LAW_H
#define ${PREFIX}_LAW_H

#define ${PREFIX}_LAW_PARAMETERS $p
#define ${PREFIX}_LAW_OUTPUTS $outputs

#ifdef __cplusplus
extern "C" {
#endif

/* Reads $p of theta and writes $outputs of u. Returns
 *   0  where the law holds,
 *   1  where the constraints cannot be met,
 *   2  where theta is outside its range or not a number.
 * After 1 or 2, u is the safe input: $safe.
 */
int ${prefix}_law(const $real *theta, $real *u);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
/* An explicit control law, written by h2twin. Do not compile it with -ffast-math,
 * which removes the test for NaN. */
$declaration

$tables

static $real ${prefix}_affine(const $real *row, const $real *t)
{
    return $affine;
}
$search
static int ${prefix}_fall_back($real *u, int status)
{
$fall_back
    return status;
}

int ${prefix}_law(const $real *theta, $real *u)
{
    $real t[$p];
    long piece;
    int i;

    for (i = 0; i < $p; ++i) {
        if (!(theta[i] >= ${prefix}_box[i][0] && theta[i] <= ${prefix}_box[i][1]))
            return ${prefix}_fall_back(u, 2);
        t[i] = (theta[i] - ${prefix}_box[i][2]) * ${prefix}_box[i][3];
    }
    piece = $find;
    if (piece < 0)
        return ${prefix}_fall_back(u, 1);
    for (i = 0; i < $outputs; ++i) {
        const $real value = ${prefix}_affine(${prefix}_gains[${prefix}_pieces[piece][i]], t);
        const $real *range = ${prefix}_limits[i];
        u[i] = value < range[0] ? range[0] : value > range[1] ? range[1] : value;
    }
    return 0;
}
""")

_DISTANCE = """
/* How far t is beyond a side. Side 2i is plane i, and side 2i + 1 is its reverse. */
static $real ${prefix}_distance(unsigned long side, const $real *t)
{
    const $real distance = ${prefix}_affine(${prefix}_planes[side / 2], t);
    return side % 2 ? -distance : distance;
}
"""

_TREE = """
/* Place 0 is outside, the next $pieces are the pieces, and the nodes follow. */
static long ${prefix}_find(const $real *t)
{
    long place = $root;

    while (place > $pieces) {
        const long node = place - $pieces - 1;
        const int is_beyond = ${prefix}_distance(${prefix}_node_side[node], t) > $tolerance;
        place = (long)${prefix}_node_next[node][is_beyond];
    }
    return place - 1;
}
"""

_WALK = """
/* The facet of a region that t is furthest beyond. */
static long ${prefix}_furthest(long region, const $real *t, $real *furthest)
{
    const long end = (long)${prefix}_first_facet[region + 1];
    long facet = (long)${prefix}_first_facet[region], found = facet;
    $real largest = ${prefix}_distance(${prefix}_facet_side[facet], t);

    while (++facet < end) {
        const $real distance = ${prefix}_distance(${prefix}_facet_side[facet], t);
        found = distance > largest ? facet : found;
        largest = distance > largest ? distance : largest;
    }
    *furthest = largest;
    return found;
}

/* Walk from region to region towards t. If that takes too long, try every region. */
static long ${prefix}_find(const $real *t)
{
    $real distance, least = $gap;
    long step, region = 0, piece = -1;

    for (step = 0; step < $steps; ++step) {
        const long facet = ${prefix}_furthest(region, t, &distance);
        if (distance <= $tolerance)
            return (long)${prefix}_region_piece[region];
        region = (long)${prefix}_facet_neighbour[facet];
        if (region == $walk_regions)
            return -1;
    }
    for (region = 0; region < $walk_regions; ++region) {
        (void)${prefix}_furthest(region, t, &distance);
        if (distance < least) {
            least = distance;
            piece = (long)${prefix}_region_piece[region];
        }
    }
    return piece;
}
"""


def c_header(law: PiecewiseAffine, *, prefix: str = "h2", precision: Precision = "double") -> str:
    """Declares `int <prefix>_law(const <precision> *theta, <precision> *u)`."""
    return _HEADER.substitute(
        _names(law, prefix, precision),
        PREFIX=prefix.upper(),
        regions=law.regions,
        kind=law.search.kind,
        operations=law.worst_case_operations,
        size=law.size_bytes(precision),
        safe=", ".join(f"{value:g}" for value in law.safe_input),
    )


def c_source(
    law: PiecewiseAffine,
    *,
    prefix: str = "h2",
    precision: Precision = "double",
    header: str | None = "law.h",
) -> str:
    """Defines that function. Without a header it stands alone, or inside a larger file: all its
    other names are static and carry the prefix too."""
    names = _names(law, prefix, precision)
    if header is not None and not re.fullmatch(r"[\w./-]+", header):
        raise InputError(f"{header!r} cannot be the name of a C header. Use letters and digits.")
    prototype = f"int {prefix}_law(const {precision} *theta, {precision} *u);"
    search = law.search
    tolerance = _literal(TOLERANCE[precision], precision)
    if not isinstance(search, Tree):
        code = Template(_DISTANCE + _WALK).substitute(
            names,
            tolerance=tolerance,
            gap=_literal(GAP[precision], precision),
            steps=search.steps,
            walk_regions=len(search.region_piece),
        )
    elif len(search.nodes):
        code = Template(_DISTANCE + _TREE).substitute(names, tolerance=tolerance, root=search.root)
    else:
        code = ""
    only_piece = search.root - 1 if isinstance(search, Tree) else 0
    terms = [f"row[{law.parameters}]", *(f"row[{i}] * t[{i}]" for i in range(law.parameters))]
    return _SOURCE.substitute(
        names,
        declaration=f'#include "{header}"' if header else prototype,
        tables="\n\n".join(_tables(law, prefix, precision, has_search=bool(code))),
        affine="\n        + ".join(terms),
        search=code,
        find=f"{prefix}_find(t)" if code else only_piece,
        # One by one: a compiler turns a loop into a call of memcpy.
        fall_back="\n".join(
            f"    u[{i}] = {_literal(value, precision)};"
            for i, value in enumerate(law.safe_input.tolist())
        ),
    )


def check_prefix(prefix: str) -> None:
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(f"The prefix {prefix!r} is not a C name. Use letters, digits and _.")


def _names(law: PiecewiseAffine, prefix: str, precision: Precision) -> dict[str, object]:
    check_prefix(prefix)
    if precision not in TOLERANCE:
        raise InputError(f"The precision is double or float, not {precision!r}.")
    if precision == "float":
        tables = (*law.box, law.gains, law.planes, law.safe_input)
        if max(np.abs(table).max(initial=0) for table in tables) > _LARGEST_FLOAT:
            raise InputError("This law holds numbers too large for float. Use double.")
    return {
        "prefix": prefix,
        "real": precision,
        "p": law.parameters,
        "outputs": law.outputs,
        "pieces": len(law.pieces),
    }


def _tables(
    law: PiecewiseAffine, prefix: str, precision: Precision, *, has_search: bool
) -> Iterable[str]:
    limits = np.column_stack([law.lowest, law.highest])
    if precision == "float":
        limits = limits.clip(-_LARGEST_FLOAT, _LARGEST_FLOAT)
    reals = {"box": np.column_stack(law.box), "limits": limits, "gains": law.gains}
    whole = {"pieces": law.pieces}
    if has_search:
        reals["planes"] = law.planes
        whole |= law.search.tables()
    for name, table in reals.items():
        rows = (", ".join(_literal(value, precision) for value in row) for row in table.tolist())
        body = "".join(f"    {{{row}}},\n" for row in rows)
        yield f"static const {precision} {prefix}_{name}{_shape(table)} = {{\n{body}}};"
    for name, entries in whole.items():
        text = str(entries.tolist())[1:-1].replace("[", "{").replace("]", "}")
        body = "\n".join(f"    {line.strip()}" for line in re.findall(".{1,92}(?:, |$)", text))
        kind = _INDEX_TYPES[index_bytes(entries)]
        yield f"static const {kind} {prefix}_{name}{_shape(entries)} = {{\n{body}\n}};"


def _shape(table: Floats | Indices) -> str:
    return "".join(f"[{size}]" for size in table.shape)


def _literal(value: float, precision: Precision) -> str:
    if precision == "double":
        return repr(value)
    # A compiler warns of a constant that rounds to zero.
    return f"{str(np.float32(value)) if abs(value) > 1e-37 else '0.0'}f"
