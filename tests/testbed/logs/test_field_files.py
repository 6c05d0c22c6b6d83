"""Exports as people really have them, and tables of their own that resemble one."""

import csv
import gzip
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.logs import LogOptions, read_log
from tests.support.checkout import CASES
from tests.support.command import callsched


def case(name):
    return (CASES / name).read_bytes()


def terms(log):
    return [(call.bandwidth / UNIT, call.duration_ns / SECOND, call.priority) for call in log.calls]


def flows(log):
    """Who sent how many bytes to whom."""
    return [(call.src, call.dst, round(call.bandwidth * call.duration_ns / (8 * UNIT * SECOND))) for call in log.calls]


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("own-like-nfdump.csv", 200e6, 900e6),
        ("own-like-nfdump-short.csv", 200e6, 900e6),
        ("own-like-zeek.csv", 200e6, 900e6),
        ("own-like-vpc.csv", 800e3, 400e3),
        ("own-with-spaces.txt", 800e3, 400e3),
        ("own-like-asterisk.csv", 64e3, 512e3),
        ("own-named-columns.csv", 800e3, 400e3),
    ],
)
def test_what_a_table_states_is_used_whatever_it_resembles(read, name, first, second):
    for options in {}, {"bandwidth": "64k"}:
        assert terms(read(case(name), **options)) == [(first, 60, 0), (second, 30, 5)]


@pytest.mark.parametrize(
    "ends",
    ["ts,sa,da,ibyt", "ts,id.orig_h,id.resp_h,orig_bytes", "account_id,srcaddr,dstaddr,bytes", "ts,src,dst,bytes"],
)
@pytest.mark.parametrize("as_json", [False, True])
def test_every_format_takes_an_id_a_rate_a_duration_and_a_priority(read, ends, as_json):
    headings, cells = (
        [*ends.split(","), "Job ID", "Rate (Mbps)", "Duration (ms)", "prio"],
        ["7", "a", "b", "1", "x", "2", "500", "3"],
    )
    content = (
        json.dumps(dict(zip(headings, cells, strict=True))) if as_json else f"{','.join(headings)}\n{','.join(cells)}"
    )
    log = read(content + "\n")
    assert (log.calls[0].id, terms(log)) == ("x", [(2e6, 0.5, 3)])


def test_asterisk_takes_a_stated_bandwidth_and_still_skips_the_unanswered(read):
    log = read("src,dst,billsec,disposition,bandwidth,id\n1,2,60,ANSWERED,8k,x\n1,2,0,BUSY,8k,y\n")
    assert (log.format, log.calls[0].id, terms(log)) == ("asterisk", "x", [(8000, 60, 0)])


def test_a_column_option_never_changes_the_format(read):
    plain = read(case("own-named-columns.csv"))
    told = read(case("own-named-columns.csv"), columns=("src=sender", "dst=receiver"))
    assert (told.format, told.calls) == ("native", plain.calls)
    assert [call.id for call in told.calls] == ["backup-1", "feed-2"]
    zeek = read(case("zeek-ip-bytes.log"), columns=("bytes_back=", "id=uid"))
    assert (zeek.format, [call.id for call in zeek.calls]) == ("zeek", ["Ca1", "Ca2", "Ca3"])
    with pytest.raises(InputError, match=r"line 4.*--column names 'absent'"):
        read(case("zeek-ip-bytes.log"), columns=("priority=absent",))


@pytest.mark.parametrize("ends", ["ts,sa,da,ibyt", "ts,id.orig_h,id.resp_h,orig_bytes", "ts,src,dst,bytes"])
def test_an_unused_column_that_looks_like_traffic_is_named_however_far_back(read, notes, ends):
    read(f"{ends},{','.join(f'other{n}' for n in range(30))},wan_octets\n0,a,b,1{',1' * 31}\n")
    assert [note for note in notes if "not used: 'wan_octets'" in note]


def test_a_table_that_only_mentions_an_export_is_not_taken_for_it(read):
    flow = "2 1 eni-0123456789abcdef0 192.0.2.1 192.0.2.2 1 2 6 1 40 0 1 ACCEPT OK"
    for content in (
        f"from,to,size,message\na,b,9,{flow}\n",
        json.dumps({"from": "a", "to": "b", "size": 9, "message": flow}),
        "2024-01-31 18:30:00 a -> b\nfrom,to,size\na,b,9\n",
        "192.0.2.1\t192.0.2.2\nfrom\tto\tsize\na\tb\t9\n",
    ):
        log = read(content)
        assert (log.format, flows(log)) == ("native", [("a", "b", 9)])


VPC = [
    ("192.0.2.10", "198.51.100.20", 6000),
    ("198.51.100.20", "192.0.2.10", 24000),
    ("198.51.100.7", "192.0.2.10", 40),
]
EVENTS = json.loads(case("vpc-cli.json"))["events"]
STREAM = EVENTS[0]["logStreamName"]


def as_csv(rows, **dialect):
    csv.writer(out := io.StringIO(), **dialect).writerows(rows)
    return out.getvalue()


def fields_of(message):
    names = "version accountId interfaceId srcAddr dstAddr srcPort dstPort protocol packets bytes start end"
    names += " action logStatus"
    return {name: value for name, value in zip(names.split(), message.split(), strict=True) if value != "-"}


# Each takes messages, and gives them as one of AWS's tools would.
FRAMES = {
    "console": lambda ms: as_csv([("timestamp", "message"), *((1, m) for m in ms)]),
    "console, quoted": lambda ms: as_csv([("message", "x"), *((m, STREAM) for m in ms)], quoting=csv.QUOTE_ALL),
    "insights as markdown": lambda ms: (
        "**CloudWatch Logs Insights**\nstart-time: -3600s\n---\n| @timestamp | @message |\n"
        + "| --- | --- |\n"
        + "".join(f"| 2023-11-14 22:13:20.000 | {m} |\n" for m in ms)
        + "---\n"
    ),
    "insights as json": lambda ms: json.dumps([{"@timestamp": "2023-11-14", "@message": m} for m in ms], indent=4),
    "get-query-results": lambda ms: json.dumps(
        {
            "results": [[{"field": "@message", "value": m}, {"field": "@ptr", "value": "x"}] for m in ms],
            "status": "Done",
        }
    ),
    "get-query-results, parsed": lambda ms: json.dumps(
        {"results": [[{"field": k, "value": v} for k, v in fields_of(m).items()] for m in ms], "statistics": {"a": 1}},
        indent=2,
    ),
    "get-log-events, on one line": lambda ms: json.dumps(
        {"events": [{"timestamp": 1, "message": m} for m in ms], "nextForwardToken": "f/1"}
    ),
    "a subscription": lambda ms: "".join(
        json.dumps({"owner": "1", "subscriptionFilters": ["f"], "logEvents": [{"id": "1", "message": m}]}) for m in ms
    ),
    "--query": lambda ms: json.dumps(ms, indent=4),
    "--query as text": lambda ms: "\t".join(ms) + "\n",
    "--output text": lambda ms: (
        "".join(f"EVENTS\t1000\t17\t{STREAM}\t{m}\t17\n" for m in ms) + f"SEARCHEDLOGSTREAMS\t{STREAM}\tTrue\n"
    ),
    "tail": lambda ms: "".join(f"2023-11-14T22:13:20.000000+00:00 {STREAM} {m}\n" for m in ms),
    "JSON Lines": lambda ms: "".join(json.dumps({"message": m}) + "\n" for m in ms),
}


@pytest.mark.parametrize("name", ["vpc-console.csv", "vpc-console-streams.csv", "vpc-insights.csv", "vpc-cli.json"])
def test_vpc_flows_from_cloudwatch(read, name):
    log = read(case(name))
    assert (log.format, flows(log), log.skipped.total()) == ("vpc", VPC, 1)
    assert flows(read(gzip.compress(case(name) * 2))) == VPC * 2


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("frames") / "file"


addresses = st.ip_addresses().map(str)
messages = st.builds(
    "2 111122223333 eni-0123456789abcdef0 {} {} 1 2 6 1 {} 1700000000 {} ACCEPT OK".format,
    addresses,
    addresses,
    st.integers(0, 10**12),
    st.integers(1700000000, 1700000600),
) | st.just(EVENTS[2]["message"])


@pytest.mark.parametrize("frame", FRAMES)
@given(more=st.lists(messages, max_size=4))
@settings(max_examples=15)
def test_a_framed_flow_reads_as_the_bare_one_does(file, frame, more):
    logs = []
    for content in (FRAMES[frame](some := [EVENTS[0]["message"], *more]), "\n".join(some) + "\n"):
        file.write_text(content)
        logs.append(read_log(file))
    assert (logs[0].format, logs[0].calls, logs[0].skipped) == ("vpc", logs[1].calls, logs[1].skipped)


@pytest.mark.parametrize("frame", sorted(FRAMES.keys() - {"get-query-results, parsed"}))
def test_a_message_in_another_format_is_never_passed_over(read, frame):
    good, custom = EVENTS[0]["message"], "eni-0123456789abcdef0 192.0.2.1 192.0.2.2 40"
    with pytest.raises(InputError, match=r"line \d+.*format on its first line"):
        read(FRAMES[frame]([good, custom, good]))
    with pytest.raises(InputError, match=r"line \d+.*format on its first line"):
        read(FRAMES[frame]([custom]))
    log = read(FRAMES[frame]([good, custom, good]), skip_bad=True)
    assert (len(log.calls), log.skipped.total()) == (2, 1)


def test_output_of_the_aws_cli_that_is_cut_short(read):
    whole = case("vpc-cli.json")
    cut = whole[: whole.rindex(b"REJECT")]
    with pytest.raises(InputError, match="cut short"):
        read(cut)
    assert flows(read(cut, skip_bad=True)) == VPC[:2]


NFDUMP = [
    ("192.0.2.10", "198.51.100.20", 6000),
    ("198.51.100.20", "192.0.2.10", 1_200_000),
    ("192.0.2.11", "198.51.100.53", 72),
]
WHEN = "2024-01-31 18:30:00.000"


def test_nfdumps_table(read):
    table = case("nfdump-table.txt")
    assert flows(read(table)) == NFDUMP
    assert flows(read(table * 2)) == NFDUMP * 2
    assert flows(read(b"".join(table.splitlines(keepends=True)[1:4]))) == NFDUMP
    with pytest.raises(InputError, match=r"line 3.*cut short"):
        read(table[: table.index(b"1.2 M") + 3])


@pytest.mark.parametrize(
    ("headings", "row", "expected"),
    [
        (
            "Date first seen  Duration Proto Src IP Addr:Port  Dst IP Addr:Port  Flags Packets Bytes pps bps Bpp Flows",
            "00:00:08.000 ICMP 192.0.2.1:0  ->  192.0.2.2:8.0  ........ 1.1 M 1.3 G 100 1.2 M 1440 1",
            [("192.0.2.1", "192.0.2.2", 1_300_000_000)],
        ),
        (
            "Date flow start  Duration Proto Src IP Addr:Port  Dst IP Addr:Port  Out Pkt In Pkt Out Byte In Byte Flows",
            "1d 00:00:00.000 TCP 2001:db8::1.49152 <-> 2001:db8:1:2:3:4:5:6.443  9 9 864.0 M 86400 2",
            [("2001:db8::1", "2001:db8:1:2:3:4:5:6", 86400), ("2001:db8:1:2:3:4:5:6", "2001:db8::1", 864_000_000)],
        ),
        (
            "Event time  Event XEvent Proto Src IP Addr:Port  Dst IP Addr:Port  X-Src IP Addr:Port  "
            "X-Dst IP Addr:Port  In Byte Out Byte",
            "INVALID Ignore ICMP6 ::ffff:192.0.2.1.0 -> fe80::2.135.0  0.0.0.0:0 -> 0.0.0.0:0  72 0",
            [("::ffff:192.0.2.1", "fe80::2", 72)],
        ),
        (
            "Date first seen  Duration  Src IP Addr  Dst IP Addr  Packets Bytes bps Bpp Flows",
            "2.000  192.0.2.1  2001:db..34:5678  1 148 592 148 1",
            [("192.0.2.1", "2001:db..34:5678", 148)],
        ),
    ],
    ids=["extended", "both ways", "with NAT events", "aggregated"],
)
def test_nfdumps_other_tables(read, notes, headings, row, expected):
    assert flows(read(f"{headings}\n{WHEN}  {row}\n")) == expected
    assert any("with -6" in note for note in notes) == ("db.." in row)
    assert any("no durations" in note for note in notes) == ("Duration" not in headings)


def test_what_nfdump_prints_that_holds_no_flows_names_the_export(read):
    for text in (
        "Top 10 Src IP Addr ordered by flows:\nDate first seen  Duration Proto  Src IP Addr  Flows(%) Bytes(%)\n",
        "\nFlow Record: \n  Flags = 0x00\n",
        f"{WHEN} 1.000 TCP 192.0.2.1:1 -> 192.0.2.2:2 ...AP... 0 1 40 1\n",
    ):
        with pytest.raises(InputError, match=r"line \d.*-o csv"):
            read(text)


@pytest.mark.parametrize(
    ("name", "seconds", "skipped"),
    [
        ("asterisk-stray-byte.csv", [40, 20], {"not answered": 1}),
        ("asterisk-null.csv", [40, 20], {"not answered": 2}),
        ("asterisk-null-caller.csv", [40], {"an end has no name": 2}),
    ],
)
def test_asterisk_records_from_the_field(read, name, seconds, skipped):
    log = read(case(name), bandwidth="64k")
    assert ([duration for _, duration, _ in terms(log)], log.skipped) == (seconds, skipped)


def test_a_stray_byte_matters_only_in_a_cell_that_is_used(read):
    dump = case("asterisk-null.csv")
    assert len(read(dump + b"0000-00-00 00:00:00,\x81\x8d,202,,5,0,FAILED\n", bandwidth="1").calls) == 2
    with pytest.raises(InputError, match=r"line 3, column 2.*bytes 81 8d.*--encoding"):
        read(dump.replace(b"102", b"\x81\x8d"), bandwidth="1", skip_bad=True)
    with pytest.raises(InputError, match=r"line 1.*--encoding"):
        read("откуда,куда,байты\na,b,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2, column 1.*--encoding"):  # by itself, the one letter would pass
        read("src,dst,bytes,remark\nЯ,b,1,Киев\n".encode("cp1251"))


def test_zeeks_single_datagrams_count_with_their_headers(read):
    sizes = [1000, 5000, 1228, 828]
    assert [size for _, _, size in flows(read(case("zeek-ip-bytes.log")))] == sizes
    headings, *rows = (line.split("\t") for line in case("zeek-ip-bytes.log").decode().splitlines()[3:])
    objects = ({k: v for k, v in zip(headings[1:], row, strict=True) if v != "-"} for row in rows)
    assert [size for _, _, size in flows(read("\n".join(map(json.dumps, objects))))] == sizes


def test_conn_log_through_zeek_cut(read):
    text = case("zeek-cut.txt").decode()
    for changed in (
        text,
        text.replace("\n", "\t6\n"),  # with ip_proto
        text.replace("SF\t-\t-", "SF\tT"),  # Bro
        text.replace("\t", ","),
        text.replace("1700000000.000000", "2023-11-14T22:13:20+0000"),
    ):
        log = read(changed)
        assert (log.format, [size for _, _, size in flows(log)]) == ("zeek", [1000, 5000, 200, 800])
        assert log.calls[0].arrival_ns == 1700000000 * SECOND
    with pytest.raises(InputError, match=r"line 1.*zeek-cut -m"):
        read("192.0.2.1\t192.0.2.2\t1000\n")


FIREWALL = [1000, 500_000, 2000, 800_000]


@pytest.mark.parametrize(
    "pair",
    [
        "bytes_sent,bytes_received",
        "sentbyte,rcvdbyte",
        "tx_bytes,rx_bytes",
        "source.bytes,destination.bytes",
        "bytes_toserver,bytes_toclient",
        "Sent (B),Received (B)",
    ],
)
def test_both_directions_of_a_firewall_log(read, pair):
    for name in "firewall.csv", "firewall-wide.csv":
        text = case(name).decode().replace("bytes_sent,bytes_received", pair)
        assert [size for _, _, size in flows(read(text))] == FIREWALL
        with_total = text.replace("\n", ",9\n").replace(",9\n", ",Bytes\n", 1)
        assert [size for _, _, size in flows(read(with_total))] == FIREWALL


def test_directions_that_could_be_either_are_not_guessed(read, notes):
    text = case("firewall.csv").decode().replace("bytes_sent,bytes_received", "bytes_out,bytes_in")
    with pytest.raises(InputError, match=r"line 1.*--column 'bytes=bytes_out' --column 'bytes_back=bytes_in'"):
        read(text)
    assert [size for _, _, size in flows(read(text, columns=("bytes=bytes_out", "bytes_back=bytes_in")))] == FIREWALL
    assert flows(read("src,dst,bytes,bytes_received\na,b,9,5\n")) == [("a", "b", 9)]  # a total holds both
    assert "not used: 'bytes_received'" in notes[-1]
    assert flows(read("src,dst,bytes,sent,received\na,b,9,1700000000,1700000001\n")) == [("a", "b", 9)]


def test_skipping_every_record_is_an_error(read):
    with pytest.raises(InputError, match=r"no call of .*first of 2: .*line 2"):
        read("src,dst,bytes\na,b,many\na,b,few\n", skip_bad=True)
    assert read("src,dst,bytes\na,b,0\n", skip_bad=True).calls == []


@pytest.mark.parametrize("network", ["no-capacity.toml", "no-capacity.conf"])
def test_links_of_no_stated_capacity_get_a_gigabit_for_a_log_of_bytes(network, tmp_path):
    on_it, schedule = ["--network", CASES / network], tmp_path / "schedule.csv"
    done = callsched("simulate", CASES / "bytes.csv", *on_it, "--json", "--out", schedule)
    assert (json.loads(done.stdout)["makespan"], "--capacity" in done.stderr) == (60, True)
    checked = callsched("verify", schedule, *on_it, "--log", CASES / "bytes.csv").stderr
    for account in ("a tree of 4 nodes", "2 calls in the native format", "2 calls, read as a schedule"):
        assert account in checked
    assert "--capacity" in callsched("verify", schedule, *on_it, status=1).stderr
    assert "not feasible" not in callsched("report", schedule, *on_it, "--out", tmp_path / "page.html").stderr


def test_a_stated_capacity_and_a_log_of_shares_are_left_alone(notes):
    def capacities(log, **options):
        network = load_network(str(CASES / "no-capacity.toml"), **options)
        return read_log(CASES / log, network, LogOptions(), note=notes.append).network.capacities

    assert (capacities("whole-link.csv"), notes) == ({UNIT}, [])
    assert capacities("bytes.csv", capacity="1") == {UNIT}
    assert "a link has only 1 bit/s" in notes[0]


def test_cloudwatchs_table_copied_from_a_page_or_with_a_bad_first_event(read):
    text = case("vpc-insights.csv").decode()
    assert flows(read(text.replace(" ", "\xa0").replace(",2", ",\x1b[32m2"))) == VPC
    assert read(text.splitlines()[0]).calls == []
    with pytest.raises(InputError, match=r"line 2.*'x,hello' is not a flow"):
        read(text.replace("\n", "\nx,hello\n", 1))


def test_a_dump_of_calls_that_a_spreadsheet_has_touched(read, notes):
    text = case("asterisk-null.csv").decode()
    assert len(read(text.replace("ANSWERED", "Answered.") + "Total,410,806,,80,60,\n", bandwidth="1").calls) == 2
    read(text.replace("BUSY", "8"), bandwidth="1")
    assert any("line 5 has the unknown disposition '8'" in note for note in notes)
    with pytest.raises(InputError, match="--time-unit excel"):
        read(text.replace("2024-01-31 18:30:05", "45322.77089"), bandwidth="1")
