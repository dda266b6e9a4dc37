"""The sidebar's Automations: sequences and triggers."""
