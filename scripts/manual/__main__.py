"""Write the generated pages: `make reference`."""

from scripts.manual.pages import GENERATED, generate

for path in GENERATED:
    path.write_text(generate(path), encoding="utf-8")
