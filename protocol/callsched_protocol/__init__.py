"""What every part of callsched agrees on: amounts, names, topics, messages, and the MQTT adapter."""
