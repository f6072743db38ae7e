"""One module per executable: arguments in, one library call."""

import gc

gc.set_threshold(50_000)  # Otherwise the collector runs dozens of times during the imports alone.
