from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from callsched.cli.app import app
from callsched.cli.inputs import NetworkOptions
from callsched.cli.options import grouped, time_option
from callsched_protocol.amounts import parse_capacity
from callsched_protocol.times import from_seconds

if TYPE_CHECKING:
    from callsched_controller.network import Tree
    from callsched_testbed.generators.traffic import Mix
    from callsched_testbed.logs.log import LoggedCall

kinds = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(kinds, name="generate")

Out = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write here, and not to standard output.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same output.")]
Tail = Annotated[
    float | None,
    typer.Option(
        metavar="SHAPE", help="Draw durations from a Pareto distribution; the nearer 1, the heavier its tail."
    ),
]
Waves = Annotated[int, typer.Option(metavar="N", min=1, help="How often the pattern comes.")]
Interval = Annotated[float, time_option(most=10**6, help="The time between waves.")]
Nodes = Annotated[int, typer.Option(metavar="N", help="How many nodes.")]
Capacity = Annotated[str, typer.Option(metavar="AMOUNT", help="The capacity of every link.")]
Duplex = Annotated[bool, typer.Option("--duplex", help="Each direction of a link has its whole capacity.")]
K = Annotated[int, typer.Option("--k", metavar="K", help="The paper's k: calls ask for about 1/k of a link.")]
Length = Annotated[int, typer.Option(metavar="L", help="The paper's script l. The ratio grows with it.")]


@dataclass(frozen=True, kw_only=True)
class MixOptions:
    nodes: Annotated[
        int | None, typer.Option(metavar="N", help="How many leaves take part; by default all of a tree, or 16.")
    ] = None
    bandwidth: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AMOUNT", help="What a call asks for; repeat it to draw from several. By default 5% to 100%."
        ),
    ] = None
    duration: Annotated[float, time_option(least=1e-6, most=10**6, help="The mean duration.")] = 1
    seed: Seed = 0

    def with_tail(self, tail: float | None) -> "Mix":
        from callsched_testbed.generators.traffic import Mix

        return Mix(self.bandwidth or Mix.bandwidths, self.duration, tail, self.nodes, self.seed)


@kinds.callback()
def generate() -> None:
    """Write synthetic traffic, a network, or a known worst case.

    A log has at most 5,000,000 calls, and a network 100,000 nodes. The worst cases are for star:1, except bad-chain.

    \b
    Example:
      callsched generate tree --nodes 30 --out tree.toml
      callsched generate poisson --network tree.toml --out calls.csv
    """


@kinds.command()
@grouped
def poisson(
    network: NetworkOptions,
    mix: MixOptions,
    calls: Annotated[int, typer.Option(metavar="N", min=1, help="How many calls.")] = 1000,
    load: Annotated[float, typer.Option(metavar="SHARE", help="What the busiest link is offered; 1 fills it.")] = 0.6,
    rate: Annotated[float | None, typer.Option(metavar="N", help="Calls a second, in place of --load.")] = None,
    groups: Annotated[
        int | None, typer.Option(metavar="N", help="Make N jobs of very different sizes, whose calls arrive together.")
    ] = None,
    tail: Tail = 1.5,
    out: Out = None,
) -> None:
    """Random pairs, Poisson arrivals, heavy-tailed durations.

    \b
    Example:
      callsched generate poisson --calls 5000 --load 0.9 --seed 7 | callsched compare -
    """
    from callsched_testbed.generators import traffic

    drawn = traffic.poisson(network.load(), mix.with_tail(tail), calls, load=load, rate=rate, groups=groups)
    _write_calls(drawn, out, network.network, groups=groups is not None)


@kinds.command()
@grouped
def incast(
    network: NetworkOptions,
    mix: MixOptions,
    to: Annotated[str | None, typer.Option(metavar="NODE", help="Who is called; by default the first leaf.")] = None,
    waves: Waves = 1,
    interval: Interval = 10,
    tail: Tail = None,
    out: Out = None,
) -> None:
    """All leaves call one node at once.

    \b
    Example:
      callsched generate incast --nodes 40 --to archive --bandwidth 25%
    """
    from callsched_testbed.generators import traffic

    calls = traffic.incast(network.load(), mix.with_tail(tail), to=to, waves=waves, interval_ns=from_seconds(interval))
    _write_calls(calls, out, network.network)


@kinds.command("all-to-all")
@grouped
def all_to_all(
    network: NetworkOptions,
    mix: MixOptions,
    waves: Waves = 1,
    interval: Interval = 10,
    tail: Tail = None,
    out: Out = None,
) -> None:
    """Every leaf calls every other at once.

    \b
    Example:
      callsched generate all-to-all --nodes 8 | callsched compare -
    """
    from callsched_testbed.generators import traffic

    calls = traffic.all_to_all(network.load(), mix.with_tail(tail), waves=waves, interval_ns=from_seconds(interval))
    _write_calls(calls, out, network.network)


@kinds.command()
def tree(nodes: Nodes = 16, capacity: Capacity = "1", duplex: Duplex = False, seed: Seed = 0, out: Out = None) -> None:
    """A network: a random tree.

    \b
    Example:
      callsched generate tree --nodes 30 --capacity 1G --out tree.toml
    """
    from callsched_testbed.generators import trees

    _write_network(trees.random_tree(nodes, parse_capacity(capacity), duplex=duplex, seed=seed), out)


@kinds.command()
def chain(nodes: Nodes = 16, capacity: Capacity = "1", duplex: Duplex = False, out: Out = None) -> None:
    """A network: nodes in a row.

    \b
    Example:
      callsched generate chain --nodes 65 --out chain.toml
    """
    from callsched_testbed.generators import trees

    _write_network(trees.chain(nodes, parse_capacity(capacity), duplex=duplex), out)


@kinds.command()
def lemma3(length: Length = 17, out: Out = None) -> None:
    """Calls on which ls nears 3.7 times the optimum. L is a multiple of 17.

    \b
    Example:
      callsched generate lemma3 --length 34 | callsched simulate -
    """
    from callsched_testbed.generators import worst_cases

    _write_calls(worst_cases.lemma_3(length), out)


@kinds.command()
def lemma5(k: K = 3, length: Length = 21, out: Out = None) -> None:
    """Small calls on which ls nears 2k/(k-1) times the optimum. k-1 divides L-1.

    \b
    Example:
      callsched generate lemma5 --k 4 --length 7 | callsched simulate -
    """
    from callsched_testbed.generators import worst_cases

    _write_calls(worst_cases.lemma_5(k, length), out)


@kinds.command()
def lemma8(k: K = 3, length: Length = 10, out: Out = None) -> None:
    """Calls on which ls takes 3L steps, and the optimum L+1.

    \b
    Example:
      callsched generate lemma8 --length 20 | callsched simulate -
    """
    from callsched_testbed.generators import worst_cases

    _write_calls(worst_cases.lemma_8(k, length), out)


@kinds.command()
def theorem6(out: Out = None) -> None:
    """865,074 calls on which dbls takes 22 steps, the optimum 10.

    \b
    Example:
      callsched generate theorem6 | callsched simulate - --policy dbls
    """
    from callsched_testbed.generators import worst_cases

    _write_calls(worst_cases.theorem_6(), out)


@kinds.command("bad-chain")
def bad_chain(nodes: Nodes = 65, out: Out = None) -> None:
    """Calls on a chain: ls takes a step per link, the optimum 2.

    \b
    Example:
      callsched generate chain --nodes 65 --out chain.toml
      callsched generate bad-chain --nodes 65 | callsched compare - --network chain.toml
    """
    from callsched_testbed.generators import worst_cases

    _write_calls(worst_cases.bad_chain(nodes - 1), out)


def _write_calls(
    calls: Iterable["LoggedCall"], out: Path | None, network_file: str | None = None, *, groups: bool = False
) -> None:
    from callsched_testbed.logs import write_log
    from callsched_testbed.logs.output import replacing

    with replacing(out, inputs=[network_file]) as stream:
        write_log(calls, stream, groups=groups)


def _write_network(network: "Tree", out: Path | None) -> None:
    from callsched_controller.network.files import network_toml
    from callsched_testbed.logs.output import replacing

    with replacing(out) as stream:
        stream.write(network_toml(network))
