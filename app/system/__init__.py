"""What every part needs from the machine: logs, limits, processes, files and outgoing requests."""
