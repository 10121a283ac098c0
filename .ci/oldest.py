"""Print a pip constraint for the oldest version of each dependency that we declare."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
# Contemporaries of those. Newer ones warn of, or have dropped, what the old versions use.
print("pandas==2.1.*", "polars==1.0.*", "pyparsing==3.1.*", sep="\n")
