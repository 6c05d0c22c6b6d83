#!/bin/sh
# Copies a folder to the archive once the network has room for it:
#
#   nightly-backup.sh SITE BANDWIDTH FOLDER TARGET
#   nightly-backup.sh lab 500M /srv/ archive:/backups/lab/
#
# It gives up after waiting six hours. What a lost call leaves half copied, the next run takes up again.
set -eu
site=$1 bandwidth=$2 folder=$3 target=$4

# The rate is known only once the call is admitted, so the inner shell reads it.
exec callsched run --node "$site" --to archive --bandwidth "$bandwidth" --name backup --timeout 21600 -- \
  sh -c 'exec rsync --archive --partial --bwlimit="$CALLSCHED_KIB_PER_SECOND" "$@"' backup "$folder" "$target"
