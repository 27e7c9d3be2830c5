"""What every layer uses: display, summaries, progress and limits."""
