"""Seeded histories of whole controllers and agents. The Makefile says how many of each kind `make histories` runs.

calm      trees of up to 14 nodes, and reordered messages. No waiting call may fit once they have settled
stormy    loss, repeats, delays, partitions, crashes around a commit, lost journals, power cuts, drifting clocks
takeover  spares and standbys with other settings; bridges and clusters; plain clients; journals that are older,
          lost, full or slow; brokers that forget. Three in ten have one short fault, and may lose no call
elastic   each of those with ceilings, and holders that follow a rate late or never. Rates must end max-min fair
changing  a storm in which trees, capacities, --roots and the wall clock change, by SIGHUP and by restarts
fair      the calm, stormy, elastic and changing kinds under `fair`, with groups and weights
"""
