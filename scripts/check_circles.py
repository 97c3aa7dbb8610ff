"""Fail if any files import each other in a circle, even inside a function or only for type checking."""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp


def main(packages: list[str]) -> None:
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        sys.exit(f"a circle of imports: {' -> '.join(reversed(error.args[1]))}")
    print(f"no circle of imports among {len(imports)} files")


if __name__ == "__main__":
    sys.path.insert(0, "")
    main(sys.argv[1:])
