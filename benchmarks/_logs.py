"""Files of any size in each format, for the benchmarks of reading."""

import json
import random
from collections.abc import Callable, Iterator
from typing import TypeAlias

Writer: TypeAlias = Callable[[int], Iterator[str]]  # from a number of records to the file's text


def native(rows: int) -> Iterator[str]:
    """Every id, and nearly every time, is different, so remembering parsed cells does not flatter the reader."""
    chance = random.Random(1)
    yield "id,src,dst,bandwidth,duration,arrival\n"
    for number in range(rows):
        src, dst = chance.sample(range(1000), 2)
        bandwidth, duration = chance.randint(1, 1000), chance.expovariate(0.1)
        yield f"call-{number},node{src},node{dst},{bandwidth}M,{duration:.6f},{number * 0.0037:.4f}\n"


def _flows(header: str, row: str) -> Writer:
    def write(rows: int) -> Iterator[str]:
        chance = random.Random(1)
        yield header
        for number in range(rows):
            src, dst = (f"10.{side}.{chance.randrange(40)}.{chance.randrange(250)}" for side in (1, 2))
            yield row.format(
                date=f"2024-01-31 10:{number // 60_000:02}:{number // 1000 % 60:02}.{number % 1000:03}",
                start=1700000000 + number,
                end=1700000060 + number,
                seconds=f"{chance.expovariate(0.1):.3f}",
                src=src,
                dst=dst,
                size=chance.randint(40, 10**7),
            )

    return write


_VPC = "2 111122223333 eni-0123456789abcdef0 {src} {dst} 1 2 6 9 {size} {start} {end} ACCEPT OK"


def _vpc_from_the_cli(rows: int) -> Iterator[str]:
    events = [{"timestamp": 1, "message": message} for message in _flows("", _VPC)(rows) if message]
    yield json.dumps({"events": events}, indent=4)


def slurm_yaml(hosts: int) -> Iterator[str]:
    racks = hosts // 20
    yield f"- topology: t\n  tree:\n    switches:\n    - {{switch: top, children: 'r[1-{racks}]'}}\n"
    for rack in range(1, racks + 1):
        yield f"    - switch: r{rack}\n      nodes: r{rack}n[01-20]\n"


def labelled_graphml(links: int) -> Iterator[str]:
    yield '<graphml><key id="l" for="edge" attr.name="LinkLabel"/><graph><node id="0"/>\n'
    for node in range(1, links + 1):
        yield f'<node id="{node}"/><edge source="{node // 20}" target="{node}"><data key="l">1 Gbps</data></edge>\n'
    yield "</graph></graphml>\n"


nfdump_csv = _flows(
    "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n",
    "{date},{seconds},6,{src},443,{dst},50000,9,{size},1\n",
)
EXPORTS: dict[str, Writer] = {
    "VPC flows from the console": _flows("timestamp,message\n", "{start}000," + _VPC + "\n"),
    "VPC flows from the AWS CLI": _vpc_from_the_cli,
    "nfdump's table": _flows(
        "Date first seen  Duration Proto  Src IP Addr:Port  Dst IP Addr:Port  Packets Bytes Flows\n",
        "{date}  {seconds} TCP  {src}:443 ->  {dst}:50000  9  {size}  1\n",
    ),
    "zeek-cut": _flows("", "{start}.0\tC1\t{src}\t1\t{dst}\t2\tudp\t-\t-\t-\t-\tS0\t-\t-\t0\tD\t1\t{size}\t0\t0\t-\n"),
    "a firewall's log": _flows(
        "start,src_ip,dst_ip,bytes_sent,bytes_received,duration\n", "{date},{src},{dst},{size},{start},{seconds}\n"
    ),
    "an Asterisk dump": _flows(
        "calldate,src,dst,answer,clid,billsec,disposition\n", "{date},{src},{dst},NULL,\udc81,{seconds},ANSWERED\n"
    ),
}
