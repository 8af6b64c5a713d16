from pathlib import Path

# A release's folder holds data, and a script that runs only against that release.
collect_ignore = [script.parent.name for script in Path(__file__).parent.glob("*/write.py")]
