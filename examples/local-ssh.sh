#!/bin/sh
# Stands in for ssh when trying things on one machine: it ignores the host, and runs the command here.
shift
exec sh -c "$*"
