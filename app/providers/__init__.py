"""Mail providers, behind one interface (`base.py`) and one registry (`registry.py`)."""
