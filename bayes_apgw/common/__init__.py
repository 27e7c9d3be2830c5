"""Tools that every layer uses: checks of inputs, display, summaries of draws, progress bars and machine limits."""
