"""Drawing plain results. Nothing here predicts, and Matplotlib loads only with these modules."""
