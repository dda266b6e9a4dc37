"""Tags and topics."""
