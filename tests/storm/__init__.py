"""Storms: real controllers, Mosquitto, PostgreSQL and five holders on loopback, under faults drawn from a seed.

    make storm STORM="--layout standby --seed 7 --seconds 60"

It needs Linux, and an idle machine: where a controller takes most of a lease to start, a storm finds little. The seed
fixes the faults and the calls, but not the timing. On a violation it prints the options that repeat the storm, and the
folder with its logs, in which `faults.log` says what was done when. `make test` runs 12 s in each layout.

Holders and controllers are killed, frozen, cut off or silenced; journals are lost or put back from a copy; Mosquitto
and PostgreSQL are frozen or restarted. Faults overlap, and last up to 7 s. Leases are 5 and 6 s, and loans 2 s. For
20 s at a stretch either journals or the broker may forget, once with two holders out of reach. A lull lies between.

Three holders use `Agent`, two in three of whose calls have a ceiling, and two use bare paho. Each writes down what it
holds and until when; one that is frozen or killed believes until then, and a slow `on_rate` believes the higher rate.

- On no link do the beliefs, floors and loans together, ever add up to more than its capacity.
- No call starts twice, unless a journal was lost in between. The plain clients repeat the setups of their ended calls.
- After the last fault, every holder completes a new call, and then `status` shows nothing booked or waiting.
- No process ends by itself, or logs a traceback.
"""
