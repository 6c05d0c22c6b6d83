#!/bin/sh
# Copies a folder to the archive, at no less than a floor and as fast as the network has room for:
#
#   nightly-backup.sh SITE FLOOR FOLDER TARGET
#   nightly-backup.sh lab 10M /srv/ archive:/backups/lab/
#
# It gives up after waiting six hours for the floor. What a lost call leaves half copied, the next run takes up again.
#
# `callsched history --group backups` lists its calls; CALLSCHED_GROUP names another group. A call's outcome is the
# status of ssh, and so of the far rsync: 0 for a good copy, 23 if some files were missed, 255 if ssh itself failed,
# SIGUSR1 if rsync gave up and stopped it. The script's own status is that of the rsync here.
set -eu
site=$1 floor=$2 folder=$3 target=$4
export CALLSCHED_GROUP="${CALLSCHED_GROUP:-backups}"

# rsync pays no heed to -e when both ends are local, and would copy with no call.
case ${target%%/*} in
  *:*) ;;
  *) echo "the target must be HOST:FOLDER, not $target" >&2; exit 2 ;;
esac

call="callsched run --node '$site' --to archive --bandwidth '$floor' --ceiling 100% --name backup --timeout 6h"
exec rsync --archive --partial -e "$call --pace -- ${RSYNC_RSH:-ssh}" "$folder" "$target"
