from callsched.cli.app import app
from callsched.cli.inputs import NetworkOptions
from callsched.cli.options import JsonOption, grouped
from callsched.cli.results import print_json


@app.command()
@grouped
def levels(network: NetworkOptions, as_json: JsonOption = False) -> None:
    """Show a network's separator levels. A node that owns links is a level-root.

    Each node stands below the one that cut its part off, with the links that it owns. Of two nodes that could halve a
    part, the smaller name does. --json gives {"levels": {node: level}, "roots": [...]}.

    \b
    Example:
      callsched levels --network campus.toml
    """
    from callsched_testbed.analysis.level_tree import level_lines, levels_json
    from callsched_testbed.analysis.printing import print_lines

    if as_json:
        print_json(levels_json(network.load()))
    else:
        print_lines(level_lines(network.load()))
