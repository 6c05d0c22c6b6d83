"""The one MQTT adapter. `connection.Connection` is the way in.

What a broker sees, beyond what docs/brokers.md asks of it:

- A client id is 23 random hexadecimal digits, new for each connection. A packet subscribes to at most 8 topics.
- A client has up to 40,000 messages or 128 MiB unacknowledged. It waits for no window, and for no message over 20 s.
- A controller retains a message every 2 s, and while it admits another at up to 20 a second, in bursts of 50. All are
  hints. Where none is delivered, operators' commands ask who is there, an agent knows of a controller once one has
  answered, and a controller that is frozen from the start is reported as not running.
- Of several controllers, the centre's reads `request/+`, and each other one a topic for each of its nodes. A client
  that wants over 50 topics and is refused twice in a row takes wildcards, logs that, and drops what is not for it.
- A broker that hangs up on the filter for RabbitMQ costs two more tries at connecting.
- With the default `connect_timeout`, an attempt that is still open then gets 8 s in all. Any other value is a deadline
  for the broker's first answer. After that answer, the subscriptions are always waited for.
"""
