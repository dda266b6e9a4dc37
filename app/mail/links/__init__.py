"""The links in a mail: making, finding and tracking them."""
