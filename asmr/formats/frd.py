"""Read CalculiX's result files (`.frd`), as text or binary.

A file is a sequence of blocks, each after a header line that begins with a key: 2C for the nodes, 3C for the elements,
and 100C for each dataset of nodal results. The layout is that of the chapter "Result Format" in the manual of cgx.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from asmr import limits
from asmr.errors import InputError
from asmr.formats.contents import Block, Contents, tagged_block
from asmr.formats.names import warn_of
from asmr.formats.tables import Numbering, reshape_table, row_starts, squeeze_scalar_data
from asmr.meshes.groups import rows_by_value

# The number of nodes of each element type. Types count from 1.
_NODE_COUNT_OF_TYPE = np.array([0, 8, 6, 4, 20, 15, 10, 3, 6, 4, 8, 2, 3])
# Linear and quadratic tetrahedra, and linear and quadratic triangles.
_DIM_OF_SIMPLEX_TYPE = {3: 3, 6: 3, 7: 2, 8: 2}
_BEAM_TYPES = (11, 12)
# The record of an element has its number, type, group and material, and then its nodes.
_N_ELEMENT_ATTRIBUTES = 4
_MATERIAL_COLUMN = 3

# Each block's header has a format code: 0 and 1 for text, 2 and 3 for binary.
_NUMBER_WIDTH_OF_TEXT_FORMAT = {0: 5, 1: 10}  # the characters of a node's or an element's number
_FLOAT_TYPE_OF_BINARY_FORMAT = {2: "<f4", 3: "<f8"}
_BINARY_INTEGER = np.dtype("<i4")

# Each line of a text block begins with a key: -1 for a new record, -2 for its continuation, -3 for the block's end.
_LINE_KEY_WIDTH = 3
_NEW_RECORD = b" -1"
_TEXT_BLOCK_END = re.compile(rb"(?m)^ -3")
_ELEMENT_ATTRIBUTE_WIDTH = 5  # the characters of a type, a group or a material
# Numbers touch, and some builds give the exponent three digits.
_TEXT_FLOAT = re.compile(rb"(?i)[-+]?(?:\d\.\d+E[-+]\d\d(?:\d(?!\.))?|\d+\.\d*|nan|inf)")

# The columns of a block's header line,
_BLOCK_KEY = slice(0, 6)
_DATASET_VALUE = slice(12, 24)
_DATASET_NODE_COUNT = slice(24, 36)
_DATASET_FORMAT = slice(73, 75)
# of the line that names a dataset,
_DATASET_NAME = slice(5, 13)
_DATASET_COMPONENT_COUNT = slice(13, 18)
# and of the line for each component. This flag is 1 for one that the viewer computes, such as a vector's length.
_COMPONENT_IS_DERIVED = slice(33, 38)
_MAX_COMPONENTS = 1000  # bounds the work for a corrupt count


@dataclass(frozen=True)
class FrdDataset:
    """One nodal result at one increment or mode.

    Attributes:
        name: Such as "DISP", "STRESS" or "NDTEMP".
        step: The number of its step, from 1.
        node_numbers: The nodes at which it has values, shape (n_nodes,).
        values: Shape (n_nodes, n_components).
        time: Of an increment. For a mode it is the frequency in cycles, or the buckling factor.
    """

    name: str
    step: int
    node_numbers: np.ndarray
    values: np.ndarray
    time: float


@dataclass
class FrdResults:
    """The contents of a result file.

    Attributes:
        nodes: Finds the row in `mesh.points` of a node's number.
        mesh: The nodes, and the triangles or tetrahedra with their material numbers.
        datasets: In the order of the file.
    """

    nodes: Numbering
    mesh: Contents
    datasets: list[FrdDataset] = field(default_factory=list)

    def at_points(self, dataset: FrdDataset) -> np.ndarray:
        """Return a dataset at `mesh.points`, shape (n_points,) or (n_points, n_components), NaN where it has none."""
        values = np.full((len(self.mesh.points), dataset.values.shape[1]), np.nan)
        rows = self.nodes.find(dataset.node_numbers)
        is_known = rows >= 0
        values[rows[is_known]] = dataset.values[is_known]
        return squeeze_scalar_data(values)


def read(data: bytes) -> Contents:
    """Parse a result file into its mesh, with the last dataset of each name as point data."""
    results = read_all(data)
    last_of_name = {dataset.name: dataset for dataset in results.datasets}
    superseded = [dataset.name for dataset in results.datasets if dataset is not last_of_name[dataset.name]]
    warn_of("only the last values are taken of", superseded)
    results.mesh.point_data = {name: results.at_points(dataset) for name, dataset in last_of_name.items()}
    return results.mesh


def read_all(data: bytes) -> FrdResults:
    """Parse a result file into its mesh and the datasets of all steps and increments."""
    reader = _FrdBlockReader(data)
    results = None
    step = 0
    for line in reader.header_lines():
        key = line[_BLOCK_KEY].strip()
        if key == b"2C":
            if results is not None:
                raise InputError("it has more than one mesh")
            numbers, points = reader.read_nodal_table(*_parse_count_and_format(line), n_columns=3)
            results = FrdResults(Numbering(numbers), Contents(points.astype(float), []))
        elif key in (b"3C", b"100C"):
            if results is None:
                raise InputError("it has no nodes before its elements and values")
            if key == b"3C":
                records_of_type = reader.read_elements(*_parse_count_and_format(line))
                results.mesh.blocks = _cell_blocks(records_of_type, results.nodes)
            else:
                results.datasets.append(reader.read_dataset(line, step))
        elif line.startswith(b"    1PSTEP"):
            step = int(line.split()[-1])
        elif line.strip() == b"9999" and results is not None:
            return results
    raise InputError("it is cut short, or no CalculiX result: the closing 9999 is missing")


def _parse_count_and_format(header: bytes) -> tuple[int, int]:
    """Return the number of records and the format code of a block of nodes or elements. Either is 0 if omitted."""
    count, format_code, *_ = [*map(int, header[_BLOCK_KEY.stop :].split()), 0, 0]
    limits.check_count(count, "entries", limits.LISTED_NODES)
    return count, format_code


class _FrdBlockReader:
    """A cursor in the bytes of a result file. Each `read_` method consumes the block after the latest header line."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def header_lines(self) -> Iterator[bytes]:
        """Yield each line that no `read_` method has consumed."""
        while self._position < len(self._data):
            yield self._read_line()

    def read_dataset(self, header: bytes, step: int) -> FrdDataset:
        name_line = self._read_line()
        n_components = min(int(name_line[_DATASET_COMPONENT_COUNT]), _MAX_COMPONENTS)
        component_lines = [self._read_line() for _ in range(n_components)]
        n_stored = sum(line[_COMPONENT_IS_DERIVED].strip() != b"1" for line in component_lines)
        n_nodes = int(header[_DATASET_NODE_COUNT])
        format_code = int(header[_DATASET_FORMAT].strip() or 0)
        node_numbers, values = self.read_nodal_table(n_nodes, format_code, n_stored)
        name = name_line[_DATASET_NAME].decode(errors="replace").strip()
        times = _parse_floats(header[_DATASET_VALUE])
        return FrdDataset(name, step, node_numbers, values, times[0] if times else math.nan)

    def read_nodal_table(self, n_nodes: int, format_code: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return node numbers, and the coordinates or results of those nodes, shape (n_nodes, n_columns)."""
        if format_code in _FLOAT_TYPE_OF_BINARY_FORMAT:
            return self._read_binary_table(n_nodes, _FLOAT_TYPE_OF_BINARY_FORMAT[format_code], n_columns)
        return self._read_text_table(_NUMBER_WIDTH_OF_TEXT_FORMAT[format_code], n_columns)

    def _read_binary_table(self, n_nodes: int, float_type: str, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        record = np.dtype([("number", _BINARY_INTEGER), ("values", float_type, (n_columns,))])
        if not 0 <= n_nodes * record.itemsize <= self._n_bytes_left:
            raise InputError("it is cut short")
        table = np.frombuffer(self._data, record, n_nodes, self._position)
        self._position += table.nbytes
        return table["number"], table["values"]

    def _read_text_table(self, number_width: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        lines = self._read_text_block()
        number_end = _LINE_KEY_WIDTH + number_width
        numbers = [int(line[_LINE_KEY_WIDTH:number_end]) for line in lines if line.startswith(_NEW_RECORD)]
        value_text = b" ".join(line[number_end:] for line in lines)
        values = np.array(_parse_floats(value_text))
        return np.array(numbers, np.int64), reshape_table(values, len(numbers), n_columns, "a table")

    def read_elements(self, n_elements: int, format_code: int) -> dict[int, np.ndarray]:
        """Return the records of the elements of each type, shape (n_elements_of_type, 4 + n_nodes)."""
        if format_code in _FLOAT_TYPE_OF_BINARY_FORMAT:
            # The length of the block depends on the types in it, so look at as much as it could take.
            longest_record = _N_ELEMENT_ATTRIBUTES + _NODE_COUNT_OF_TYPE.max()
            max_length = min(n_elements * longest_record, self._n_bytes_left // _BINARY_INTEGER.itemsize)
            stream = np.frombuffer(self._data, _BINARY_INTEGER, max_length, self._position)
            records_of_type, length = _split_element_records(stream, n_elements)
            self._position += length * _BINARY_INTEGER.itemsize
        else:
            integers = [n for line in self._read_text_block() for n in _parse_element_line(line, format_code)]
            records_of_type, _ = _split_element_records(np.array(integers, np.int64), n_elements)
        return records_of_type

    @property
    def _n_bytes_left(self) -> int:
        return len(self._data) - self._position

    def _read_line(self) -> bytes:
        end = self._data.find(b"\n", self._position)
        line = self._data[self._position : end if end >= 0 else None]
        self._position += len(line) + 1
        return line.rstrip()

    def _read_text_block(self) -> list[bytes]:
        """Return the lines before the one that ends the block, without the empty ones."""
        end = _TEXT_BLOCK_END.search(self._data, self._position)
        if end is None:
            raise InputError("it is cut short")
        block = self._data[self._position : end.start()]
        self._position = end.start()
        return [line.rstrip() for line in block.splitlines() if line.strip()]


def _parse_floats(text: bytes) -> list[float]:
    """Read the numbers of a text, which has decimal commas if it was written in a locale such as the German one."""
    return [float(word) for word in _TEXT_FLOAT.findall(text.replace(b",", b"."))]


def _parse_element_line(line: bytes, format_code: int) -> list[int]:
    """Return an element's attributes from the first line of its record, or node numbers from a further line."""
    width = _NUMBER_WIDTH_OF_TEXT_FORMAT[format_code]
    if not line.startswith(_NEW_RECORD):
        return [int(line[start : start + width]) for start in range(_LINE_KEY_WIDTH, len(line), width)]
    number_end = _LINE_KEY_WIDTH + width
    attributes = [int(line[_LINE_KEY_WIDTH:number_end])]
    for index in range(_N_ELEMENT_ATTRIBUTES - 1):
        start = number_end + index * _ELEMENT_ATTRIBUTE_WIDTH
        attributes.append(int(line[start : start + _ELEMENT_ATTRIBUTE_WIDTH] or 0))
    return attributes


def _split_element_records(stream: np.ndarray, n_elements: int) -> tuple[dict[int, np.ndarray], int]:
    """Cut a stream of integers into element records, whose lengths depend on their types.

    Args:
        stream: The records end to end, and perhaps more.
        n_elements: How many to take. With 0, as from a header without a count, all are taken.

    Returns:
        The records of each type, and how many integers they take up.
    """
    # For every position: the type and the length of a record that would start there, or the length 0 if none can.
    types = np.append(stream[1:], 0)
    is_known_type = (types > 0) & (types < len(_NODE_COUNT_OF_TYPE))
    lengths = np.where(is_known_type, _N_ELEMENT_ATTRIBUTES + _NODE_COUNT_OF_TYPE[types * is_known_type], 0)

    bounds = row_starts(lengths)
    if n_elements:
        bounds = bounds[: n_elements + 1]
    if len(bounds) <= n_elements or bounds[-1] > len(stream):
        raise InputError(f"{n_elements:,} elements are announced, but fewer follow")
    starts, end = bounds[:-1], int(bounds[-1])

    records_of_type = {}
    for element_type, elements in rows_by_value(types[starts]).items():
        offsets = np.arange(_N_ELEMENT_ATTRIBUTES + _NODE_COUNT_OF_TYPE[element_type])
        records_of_type[element_type] = stream[starts[elements, None] + offsets]
    return records_of_type, end


def _cell_blocks(records_of_type: dict[int, np.ndarray], node_numbering: Numbering) -> list[Block]:
    """Return the tetrahedra, or else the triangles, grouped by material. Skins and beams are left out."""
    if records_of_type.keys() - {*_DIM_OF_SIMPLEX_TYPE, *_BEAM_TYPES}:
        raise InputError(
            "it has elements other than triangles and tetrahedra; for plane elements, ask for `*NODE FILE, OUTPUT=2D`"
        )
    dim = max((_DIM_OF_SIMPLEX_TYPE.get(element_type, 0) for element_type in records_of_type), default=0)
    blocks = []
    for element_type, records in records_of_type.items():
        if _DIM_OF_SIMPLEX_TYPE.get(element_type) == dim:
            nodes = node_numbering.rows(records[:, _N_ELEMENT_ATTRIBUTES:], "node")
            materials = records[:, _MATERIAL_COLUMN].astype(np.int64)
            blocks.append(tagged_block(dim, nodes, materials, "material"))
    return blocks
