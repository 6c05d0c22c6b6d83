#!/bin/sh
# Holds this node's outgoing traffic to what its calls were granted, with tc. Run the agent as root:
#
#   callsched agent --node lab --on-admit './shape.sh eth0 shape-sites.txt' --on-release './shape.sh eth0 shape-sites.txt'
#
# The second argument lists a node's name and its IPv4 prefix on each line. Traffic to a node with active calls gets
# the sum of their bandwidths; all other traffic passes unshaped. This replaces the device's root qdisc.
set -eu
device=$1 sites=$2 state=${SHAPE_STATE:-/run/callsched-shape}/$1

# A hook runs at both ends of a call, and only the source sends.
[ "$CALLSCHED_CALL_SRC" = "$CALLSCHED_HOOK_NODE" ] || exit 0

# Names and ids come from the network, so they are compared and hashed, and never pasted into a command.
site=$(awk '$1 "" == ENVIRON["CALLSCHED_CALL_DST"] { print NR, $2; exit }' "$sites")
[ -n "$site" ] || { echo "the call's destination is not in $sites" >&2; exit 1; }
number=${site% *} prefix=${site#* }
call=$state/$number/$(printf %s "$CALLSCHED_CALL_ID" | sha256sum | cut -c1-32)

# The hooks of different calls run side by side.
mkdir -p "$state/$number"
exec 9>"$state/lock"
flock 9

if [ "$CALLSCHED_EVENT" = admitted ]; then echo "$CALLSCHED_BITS_PER_SECOND" >"$call"; else rm -f "$call"; fi
rate=$(find "$state/$number" -type f -exec cat {} + | awk '{ sum += $1 } END { printf "%.0f", sum }')

tc qdisc show dev "$device" | grep -q 'htb 1: root' || tc qdisc replace dev "$device" root handle 1: htb
filter=$(tc filter show dev "$device" prio "$number")
if [ "$rate" != 0 ]; then
  tc class replace dev "$device" parent 1: classid "1:$number" htb rate "${rate}bit" quantum 15000
  [ -n "$filter" ] || tc filter add dev "$device" prio "$number" protocol ip u32 match ip dst "$prefix" flowid "1:$number"
elif [ -n "$filter" ]; then
  tc filter del dev "$device" prio "$number"
  tc class del dev "$device" classid "1:$number"
fi
