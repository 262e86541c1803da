"""Write out formulas, labels, renamed modules and the composition of modules."""

from collections.abc import Callable
from typing import Any

from jaxrel.errors import unknown
from jaxrel.formats.prism.syntax import Branch, Module, Program, Renamed, Term, rewritten

# One way for an action to happen: each of these (module, its own name for the action) takes part.
Party = tuple[tuple[str, str], ...]
Actions = dict[str, list[Party]]


def expanded(program: Program, term: Term, within: tuple[str, ...] = ()) -> Term:
    def replace(name: str) -> Term:
        declared = program.declarations.get(name)
        if declared is None or declared.value is None or declared.kind not in ("formula", "label"):
            return name
        if name in within:
            raise program.error(declared.line, f"{name} is defined in terms of itself")
        return expanded(program, declared.value, (*within, name))

    return rewritten(term, replace)


def _mapped(module: Module, change: Callable[[Term], Term], rename: Callable[[str], str]) -> Module:
    def optional(term: Term | None) -> Term | None:
        return None if term is None else change(term)

    variables = [
        v._replace(
            name=rename(v.name), low=optional(v.low), high=optional(v.high), start=optional(v.start)
        )
        for v in module.variables
    ]
    commands = [
        command._replace(
            action=rename(command.action),
            guard=change(command.guard),
            branches=tuple(
                Branch(
                    change(b.rate), tuple((rename(x), change(value)) for x, value in b.assignments)
                )
                for b in command.branches
            ),
        )
        for command in module.commands
    ]
    return Module(tuple(variables), tuple(commands))


def flat_module(program: Program, name: str, within: tuple[str, ...] = ()) -> Module:
    """As in PRISM, formulas are written out before a module is renamed."""
    module = program.modules[name]
    if isinstance(module, Renamed):
        if module.base not in program.modules or module.base in within:
            raise program.error(module.line, unknown("module", module.base, program.modules))
        names = module.names

        def rename(old: str) -> str:
            return names.get(old, old)

        base = flat_module(program, module.base, (*within, name))
        return _mapped(base, lambda term: expanded(program, rewritten(term, rename)), rename)
    return _mapped(module, lambda term: expanded(program, term), str)


def _joined(left: Actions, right: Actions, shared: set[str]) -> Actions:
    return {
        action: [a + b for a in left.get(action, []) for b in right.get(action, [])]
        if action in shared
        else left.get(action, []) + right.get(action, [])
        for action in left | right
    }


def _in_parallel(left: Actions, right: Actions) -> Actions:
    return _joined(left, right, (left.keys() & right.keys()) - {""})


def _relabelled(actions: Actions, names: dict[str, str]) -> Actions:
    result: Actions = {}
    for action, parties in actions.items():
        result.setdefault(names.get(action, action), []).extend(parties)
    return result


def composition(program: Program, modules: dict[str, Module]) -> Actions:
    """For each action, who moves together. The empty action never synchronises."""
    unused = dict.fromkeys(modules)

    def member(name: str) -> Actions:
        del unused[name]
        return {c.action: [((name, c.action),)] for c in modules[name].commands}

    def compose(tree: Any) -> Actions:
        first, *rest = tree.children
        match tree.data:
            case "member" if first not in unused:
                raise program.error(
                    first.line, f"'system' must name each module once, but has {first}"
                )
            case "member":
                return member(str(first))
            case "parallel":
                return _in_parallel(compose(first), compose(rest[0]))
            case "interleave" | "synchronise":
                shared = set(map(str, rest[0].children)) if len(rest) == 2 else set()
                return _joined(compose(first), compose(rest[-1]), shared)
            case "hide":
                return _relabelled(compose(first), dict.fromkeys(map(str, rest[0].children), ""))
        return _relabelled(compose(first), dict(zip(map(str, rest[::2]), map(str, rest[1::2]))))

    if program.system is None:
        actions: Actions = {}
        for name in modules:
            actions = _in_parallel(actions, member(name))
        return actions
    actions = compose(program.system)
    for name in unused:
        raise program.error(program.system.meta.line, f"'system' leaves out the module {name}")
    return actions
