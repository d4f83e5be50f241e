"""Groups as fields of integers on the cells, for the formats that have nothing else."""

import itertools
from dataclasses import replace

import numpy as np

from .contents import Contents, members_by_value
from .mesh_data import Group, is_bookkeeping

_MASK = "group:"  # starts the name of a field that is 1 on a group, and 0 elsewhere
_MOST_TAGS = 1000  # with more values, one among several fields is taken for something else than tags


def groups_of(contents: Contents, dimension: int) -> list[Group]:
    """The groups with cells of one dimension: the file's own, and those that its fields of integers mark."""
    cells = np.flatnonzero(contents.dimensions == dimension)
    groups = [
        replace(group, members=group.members[contents.dimensions[group.members] == dimension])
        for group in contents.groups
    ]
    if all(group.number is None for group in groups):
        names: dict[int | None, str] = {
            number: name for name, number, own in group_names(contents) if own == dimension
        }
        tags = {name: values[cells] for name, values in _integers(contents).items()}
        groups += [
            replace(group, name=group.name or names.get(group.number), members=cells[group.members])
            for group in tagged(tags)
        ]
    return [group for group in groups if len(group.members)]


def tagged(tags: dict[str, np.ndarray]) -> list[Group]:
    """The groups of some fields. If it is not clear which field numbers them, they are called FIELD:VALUE."""
    masks = [name for name in tags if name.startswith(_MASK)]
    groups = [Group(None, name.removeprefix(_MASK), np.flatnonzero(tags[name])) for name in masks]
    names = [name for name in tags if name == "gmsh:physical"]
    names = names or [name for name in tags if not name.startswith(("gmsh:", "vtk", _MASK))]
    names = [name for name in names if name == "cell_tags"] or list(filter(is_bookkeeping, names)) or names
    for name in names:
        if len(names) == 1:
            groups += [Group(number, None, cells) for number, cells in members_by_value(tags[name])]
        elif len(np.unique(tags[name])) <= _MOST_TAGS:
            groups += [
                Group(None, f"{name}:{number}", cells) for number, cells in members_by_value(tags[name])
            ]
    return groups


def group_names(contents: Contents) -> list[tuple[str, int, int]]:
    """The name, number and dimension of groups, which the metadata hold as in meshio."""
    return [
        (name, number, dimension)
        for name, entry in contents.metadata.items()
        if entry.dtype.kind in "iu" and entry.shape[-1:] == (2,)
        for number, dimension in entry.reshape(-1, 2).tolist()
    ]


def numbered(contents: Contents) -> list[tuple[int, int, Group]]:
    """Each group once, with its dimension and a positive number. A user's own fields make no groups here."""
    tags = {name: values for name, values in contents.cell_data.items() if is_bookkeeping(name)}
    found: dict[tuple[int, int | None, str | None], list[np.ndarray]] = {}
    for dimension in range(4):
        for group in groups_of(replace(contents, cell_data=tags), dimension):
            if group.name or group.number:
                found.setdefault((dimension, group.number, group.name), []).append(group.members)
    free = itertools.count(max([0, *(number or 0 for _, number, _ in found)]) + 1)
    return [
        (
            dimension,
            max(number or 0, 0) or next(free),
            Group(number, name, np.unique(np.concatenate(members))),
        )
        for (dimension, number, name), members in found.items()
    ]


def with_groups_as_fields(contents: Contents, keeps_names: bool) -> Contents:
    """Groups become the values of one field of tags. One that overlaps another gets a field of its own."""
    if not contents.groups:
        return contents
    field = "gmsh:physical" if "gmsh:physical" in contents.cell_data else "cell_tags"
    has_own_tags = "cell_tags" in contents.cell_data
    tags = np.zeros(len(contents.types), dtype=np.int32)
    fields: dict[str, np.ndarray] = {} if has_own_tags else {field: tags}
    names: dict[str, list[tuple[int, int]]] = {}
    for dimension, number, group in numbered(replace(contents, cell_data={})):
        fits = not (has_own_tags or tags[group.members].any())
        if fits:
            tags[group.members] = number
        if not fits or (group.name and not keeps_names):
            mask = fields.setdefault(f"{_MASK}{group.name or number}", np.zeros(len(tags), dtype=np.uint8))
            mask[group.members] = 1
        elif group.name:
            names.setdefault(group.name, []).append((number, dimension))
    metadata = contents.metadata | {name: np.array(entries).squeeze() for name, entries in names.items()}
    return replace(contents, cell_data=contents.cell_data | fields, groups=[], metadata=metadata)


def _integers(contents: Contents) -> dict[str, np.ndarray]:
    data = contents.cell_data
    return {
        name: values.ravel()
        for name, values in data.items()
        if values.dtype.kind in "iu" and values.size == len(values)
    }
