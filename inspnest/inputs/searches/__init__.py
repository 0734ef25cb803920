"""A search's foreground, background and injections, as a re-ranking reads them."""
