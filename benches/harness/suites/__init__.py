"""One module for each suite: `run(bench)` measures, and `report(results)` returns Markdown."""
