"""Find, without running a notebook, the cells that would not give the same output a second time.

A name is *carried* if a cell reads it before setting it, or if a function reads it, since that may
be called from any cell. A carried name must be set in one cell only, must not be changed in place
by another, and must not be a random generator. Other names are a cell's own, and may be used again.
"""

import ast
import dis
from collections import defaultdict
from types import CodeType

CHANGING_METHODS = {
    *("append", "extend", "insert", "remove", "pop", "clear", "sort", "reverse"),
    *("add", "update", "setdefault", "fill"),
}
COMPREHENSIONS = {"<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>"}


def faults(cells):
    """Return a sentence for each fault, given the code of a notebook's cells by their ids."""
    setters, carried, generators, found = defaultdict(list), set(), set(), []
    for cell, source in cells.items():
        tree, own = ast.parse(source), set()
        for action, name in uses(compile(source, cell, "exec")):
            if action == "set":
                own.add(name)
            elif action == "read later" or name not in own:
                carried.add(name)
        for name in own:
            setters[name].append(cell)
        generators |= generators_in(tree)
        changed = sorted(changed_in_place(tree) & setters.keys() - own)
        found += [f"{name} is from another cell, but {cell} changes it" for name in changed]
    for name in sorted(carried):
        if name in generators:
            found.append(f"{name} is a generator that outlives its cell")
        elif len(setters[name]) > 1:
            found.append(f"{name} is carried, but set in {' and '.join(setters[name])}")
    return found


def uses(code, reading="read"):
    """Yield what the code does with the notebook's names, in order. Imports do not count."""
    previous = None
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
            yield reading, step.argval
        elif step.opname in ("STORE_NAME", "STORE_GLOBAL", "DELETE_NAME"):
            if previous not in ("IMPORT_NAME", "IMPORT_FROM"):
                yield "set", step.argval
        elif isinstance(inner := step.argval, CodeType):
            yield from uses(inner, reading if inner.co_name in COMPREHENSIONS else "read later")
        if step.opname != "EXTENDED_ARG":
            previous = step.opname


def outside_functions(node):
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield child
            yield from outside_functions(child)


def generators_in(tree):
    names = set()
    for node in outside_functions(tree):
        match node:
            case ast.Assign(targets, ast.Call(ast.Attribute(attr="default_rng" | "spawn"))):
                parts = (part for target in targets for part in ast.walk(target))
                names |= {part.id for part in parts if isinstance(part, ast.Name)}
    return names


def changed_in_place(tree):
    names = set()
    for node in outside_functions(tree):
        match node:
            case ast.Subscript(owner, ctx=ast.Store()) | ast.Attribute(owner, ctx=ast.Store()):
                pass
            case ast.Call(ast.Attribute(owner, method)) if method in CHANGING_METHODS:
                pass
            case _:
                continue
        while isinstance(owner, ast.Subscript | ast.Attribute):
            owner = owner.value
        if isinstance(owner, ast.Name):
            names.add(owner.id)
    return names
