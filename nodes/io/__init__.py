"""Files and ZeroMQ sockets as sources and sinks."""
