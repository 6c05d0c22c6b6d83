"""Speed and memory, as ratios within one run. `python -m benchmarks [NAME...]` prints the table.

A benchmark starts what it needs on loopback, and says so if it lacks something. Callers, broker and controller share
the machine's cores, and Mosquitto runs with deploy/mosquitto.conf. docs/performance.md has the main results and names
the machine. Each docstring here has the method and the finer results from that machine: medians of interleaved runs,
with the range in brackets.
"""
