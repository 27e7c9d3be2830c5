"""The checks that say when an estimate rests on assumptions more than on the data."""
